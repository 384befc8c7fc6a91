//! What destructors, constructors and hooks may do to the objects around them.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use xtensa_fdpic_testkit::*;

/// Runs `action` once, in the first call of the named library's code from now on.
fn in_next_call(running: &Rc<Running>, name: &str, action: impl FnOnce(&Running) + 'static) {
    let (got, weak, action) =
        (running.object(name).got(), Rc::downgrade(running), RefCell::new(Some(action)));
    running.on_call(move |_, call| {
        if let Some(action) = (call.got == got).then(|| action.take()).flatten() {
            action(&weak.upgrade().unwrap());
        }
        0
    });
}

/// `libcaller.so` has a deferred call to `shared`, at the start of its data. `libtop.so` needs `libdefiner.so`.
fn start() -> Rc<Running> {
    let mut caller = Image::library("libcaller.so");
    caller.refer(R_XTENSA_FUNCDESC_VALUE, "shared");
    let board = Board::default();
    board
        .add("libcaller.so", &caller)
        .add("libtop.so", &samples::library("libtop.so", "top").needs("libdefiner.so"));
    board.add("libdefiner.so", &samples::library("libdefiner.so", "shared"));
    board.add("libspare.so", &samples::library("libspare.so", "shared"));
    let running = Rc::new(board.start());
    running.dlopen("libcaller.so", LAZY).unwrap();
    running
}

fn callee(running: &Running) -> Option<String> {
    running.owner(running.call_target(running.data("libcaller.so", 0))?.0)
}

#[test]
fn a_call_that_binds_during_dlclose_keeps_its_definer() {
    let running = start();
    let top = running.dlopen("libtop.so", GLOBAL).unwrap();
    in_next_call(&running, "libtop.so", |running| assert_eq!(callee(running).unwrap(), "libdefiner.so"));
    running.take_calls();
    running.dlclose(top).unwrap();
    assert_eq!((running.take_calls().len(), callee(&running).as_deref()), (1, Some("libdefiner.so")));
}

#[test]
fn a_library_whose_destructors_have_run_wins_no_lookup() {
    let board = Board::default();
    board.add("libfirst.so", &samples::library("libfirst.so", "shared").needs("liblast.so"));
    board
        .add("liblast.so", &samples::library("liblast.so", "last"))
        .add("libspare.so", &samples::library("libspare.so", "shared"));
    let running = Rc::new(board.start());
    let (first, seen) = (running.dlopen("libfirst.so", GLOBAL).unwrap(), Rc::new(Cell::new(0)));
    let spare = running.dlsym(running.dlopen("libspare.so", GLOBAL).unwrap(), "shared").unwrap();
    let note = seen.clone();
    in_next_call(&running, "liblast.so", move |running| {
        note.set(running.dlsym(RTLD_DEFAULT, "shared").unwrap())
    });
    running.dlclose(first).unwrap();
    assert_eq!(seen.get(), spare);
    assert_eq!(running.names()[3..], ["libspare.so"]);
}

/// One thread is inside a reload's hook, with the writer lock. Another is in a constructor, with the load lock.
#[test]
fn a_constructor_that_reloads_is_refused_where_it_would_deadlock() {
    let mut hooked = Image::library("libhooked.so");
    hooked.function("shared");
    hooked.function("hotreload_restore");
    let board = Board::default();
    board.add("libhooked.so", &hooked).add("libeager.so", &samples::library("libeager.so", "eager"));
    let running = Rc::new(board.start());
    let (thread, (module, _)) =
        (running.new_thread().unwrap(), running.hotreload_register(&["shared"]).unwrap());
    let (weak, depth, answer) = (Rc::downgrade(&running), Cell::new(0), Rc::new(RefCell::new(None)));
    let note = answer.clone();
    running.on_call(move |_, _| {
        let running = weak.upgrade().unwrap();
        match depth.replace(depth.get() + 1) {
            0 => drop(running.as_thread(thread, || running.dlopen("libeager.so", NOW)).unwrap()),
            1 => drop(note.replace(Some(running.hotreload_path(module, "libhooked.so")))),
            _ => {}
        }
        0
    });
    running.hotreload_path(module, "libhooked.so").unwrap();
    let cause = "hotreload: another thread is swapping this module, and a constructor or destructor cannot wait for it";
    assert_eq!(answer.take(), Some(Err(cause.into())));
    assert_eq!(running.names()[3..], ["libhooked.so", "libeager.so"]);
}
