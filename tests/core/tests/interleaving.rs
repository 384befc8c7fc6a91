//! A signal handler or a second thread, let in at each memory access of the first thread's work in turn.

use std::cell::Cell;
use std::rc::Rc;

use xtensa_fdpic_testkit::*;

use crate::{PLUGIN, board_with_plugin};

/// Has a deferred call to libc and one to `shared`, which only the libraries `libone.so` and `libtwo.so` define.
const CALLER: &str = "libcaller.so";
const TO_LIBC: u32 = 0;
const TO_SHARED: u32 = 8;

fn board() -> Board {
    let mut caller = Image::library(CALLER).needs(LIBC);
    caller.refer(R_XTENSA_FUNCDESC_VALUE, "puts");
    caller.refer(R_XTENSA_FUNCDESC_VALUE, "shared");
    samples::defer_calls(&mut caller);
    let board = board_with_plugin();
    for name in ["libone.so", "libtwo.so"] {
        board.add(name, &samples::library(name, "shared"));
    }
    board.add(CALLER, &caller);
    board
}

/// The file whose code a call reaches, with that file's GOT.
fn callee(running: &Running, call: u32) -> String {
    let (entry, got) = running.call_target(running.data(CALLER, call)).expect("it is defined");
    let name = running.owner(entry).expect("it is loaded");
    assert_eq!(running.object(&name).got(), got);
    name
}

fn open_and_close(running: &Running, name: &str) {
    running.dlclose(running.dlopen(name, GLOBAL).unwrap()).unwrap();
}

/// Calls `trial` with each delay, until it says that its work was over before that. Returns how many there were.
fn at_each_access(trial: impl Fn(u64) -> bool) -> u64 {
    (0..).find(|delay| trial(*delay)).unwrap()
}

#[test]
fn a_handler_can_make_a_first_call_anywhere_in_dlopen_and_dlclose() {
    let board = board();
    let accesses = at_each_access(|delay| {
        let running = Rc::new(board.start());
        running.dlopen(CALLER, LAZY).unwrap();
        let (descriptor, libc) = (running.data(CALLER, TO_LIBC), running.object(LIBC).got());
        let in_handler = running.clone();
        running
            .interrupt_after(delay, move |_| assert_eq!(in_handler.call_target(descriptor).unwrap().1, libc));
        open_and_close(&running, PLUGIN);
        let is_over = running.cancel_interruption();
        assert_eq!((running.names().len(), running.call_target(descriptor).unwrap().1), (4, libc));
        is_over
    });
    assert!(accesses > 2000);
}

#[test]
fn a_first_call_in_a_handler_sees_a_whole_scope_and_holds_its_definer_no_longer_than_the_caller() {
    let board = board();
    let accesses = at_each_access(|delay| {
        let running = Rc::new(board.start());
        let handles = [("libone.so", GLOBAL), ("libtwo.so", GLOBAL), (CALLER, LAZY)]
            .map(|(name, flags)| running.dlopen(name, flags).unwrap());
        let (descriptor, gots) = (
            running.data(CALLER, TO_SHARED),
            ["libone.so", "libtwo.so"].map(|name| running.object(name).got()),
        );
        let in_handler = running.clone();
        running.interrupt_after(delay, move |_| {
            assert!(gots.contains(&in_handler.call_target(descriptor).unwrap().1))
        });
        running.dlclose(handles[0]).unwrap();
        let is_over = running.cancel_interruption();
        assert!(callee(&running, TO_SHARED).starts_with("lib"));
        handles[1..].iter().for_each(|handle| _ = running.dlclose(*handle).unwrap());
        assert_eq!(running.names().len(), 3, "after {delay} accesses");
        is_over
    });
    assert!(accesses > 500);
}

/// Lets `second` run in another thread at each access of `first`, or after it if it has to wait.
fn interleave(board: &Board, first: fn(&Running), second: fn(&Running)) {
    let (waits, passes) = (Cell::new(0), Cell::new(0));
    at_each_access(|delay| {
        let running = Rc::new(board.start());
        let (thread, before) = (running.new_thread().unwrap(), running.names());
        let handle = running.dlopen("libtwo.so", GLOBAL).unwrap();
        let (other, has_waited) = (running.clone(), Rc::new(Cell::new(false)));
        let note = has_waited.clone();
        running.switch_after(delay, thread, move || second(&other), move || note.set(true));
        first(&running);
        let is_over = running.cancel_interruption();
        if has_waited.get() {
            running.as_thread(thread, || second(&running));
        }
        [&passes, &waits][usize::from(has_waited.get())].update(|count| count + 1);
        running.dlclose(handle).unwrap();
        assert_eq!(callee(&running, TO_LIBC), LIBC);
        assert_eq!(running.names()[..before.len()], before);
        assert!(running.names().len() <= before.len() + 1, "{:?} after {delay} accesses", running.names());
        is_over
    });
    assert!(waits.get() + passes.get() > 50 && passes.get() > 2, "{waits:?} {passes:?}");
}

#[test]
fn two_threads_can_meet_at_any_access() {
    let board = board();
    board.program_needs(&[CALLER, LIBC]);
    let actions: [fn(&Running); 3] = [
        |running| {
            assert_eq!(
                running.call_target(running.data(CALLER, TO_LIBC)).unwrap().1,
                running.object(LIBC).got()
            )
        },
        |running| assert!(running.call_target(running.data(CALLER, TO_SHARED)).is_some()),
        |running| open_and_close(running, "libone.so"),
    ];
    for first in actions {
        for second in actions {
            interleave(&board, first, second);
        }
    }
}
