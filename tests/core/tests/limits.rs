//! Each limit: what is at it works, and what is just past it is refused.

use std::cell::Cell;
use std::rc::Rc;

use xtensa_fdpic_core::limits::*;
use xtensa_fdpic_testkit::*;

use crate::bytes::*;
use crate::{PLUGIN, board_with_plugin, cause};

#[track_caller]
fn assert_opens(file: impl Into<Vec<u8>>) {
    board_with_plugin().add_bytes(PLUGIN, file.into()).start().dlopen(PLUGIN, NOW).unwrap();
}

/// `lib1.so` needs and calls `lib2.so`, and so on.
fn chain(length: u32) -> Board {
    let board = Board::default();
    for index in 1..=length {
        let mut image = samples::library(&format!("lib{index}.so"), &format!("function{index}"));
        if index != length {
            image.refer(R_XTENSA_FUNCDESC_VALUE, &format!("function{}", index + 1));
            image = image.needs(&format!("lib{}.so", index + 1));
        }
        board.add(&format!("lib{index}.so"), &image);
    }
    board
}

fn stack_position() -> usize {
    std::ptr::from_ref(std::hint::black_box(&0u8.clone())).addr()
}

/// Notes how far down the host's stack is at every `interval`th access.
fn watch_stack(process: &Process, interval: u64, lowest: Rc<Cell<usize>>) {
    process.interrupt_after(interval, move |process| {
        lowest.set(lowest.get().min(stack_position()));
        watch_stack(process, interval, lowest);
    });
}

/// Loads and unloads a chain, checks the order of its initialisers and finalisers, and returns the stack used.
fn stack_for_chain(length: u32, at_start: bool, interval: u64) -> usize {
    let board = chain(length);
    if at_start {
        board.program_needs(&["lib1.so"]);
    }
    let lowest = Rc::new(Cell::new(usize::MAX));
    let watch = |process: &Process| watch_stack(process, interval, lowest.clone());
    let running = board.try_exec(&Exec::new(PROGRAM), watch).unwrap();
    let handle = running.dlopen("lib1.so", NOW).unwrap();
    let libraries =
        running.linker().objects().filter(|object| object.soname().is_some_and(|name| name.len() < 10));
    let mut gots = Vec::from_iter(libraries.filter(|it| !it.is(State::LIBC)).map(|object| object.got()));
    let callees = || Vec::from_iter(running.take_calls().iter().map(|call| call.got));
    let initialised = callees();
    running.dlclose(handle).unwrap();
    running.linker().finalise();
    assert_eq!((gots.len(), &callees()), (length as usize, &gots));
    gots.reverse();
    assert_eq!(initialised, gots);
    stack_position() - lowest.get()
}

#[test]
fn a_chain_of_500_libraries_needs_no_more_stack_than_a_short_one() {
    for at_start in [true, false] {
        // Long enough for the index of a long scope to be built.
        let short = stack_for_chain(24, at_start, 0);
        assert!(stack_for_chain(500, at_start, 97) <= short);
    }
}

#[test]
fn objects() {
    let board = chain(OBJECTS - 2);
    let running = board.start();
    let message = running.without_trace(|| running.dlopen("lib1.so", NOW)).unwrap_err();
    assert_eq!(message, "/lib/lib998.so: exceeds the limit of 1000 objects");
    running.dlopen("lib2.so", NOW).unwrap();
    assert_eq!(running.linker().objects().count(), OBJECTS as usize);
    assert_eq!(
        chain(OBJECTS).program_needs(&["lib1.so"]).refusal(),
        "/bin/main: /lib/lib1000.so: exceeds the limit of 1000 objects\n"
    );
}

#[test]
fn program_headers() {
    let with_headers = |count: u32| {
        let mut file = Bytes::plugin();
        let table = file.0.len();
        file.0.extend_from_within(52..52 + 6 * 32);
        file.0.resize(table + count as usize * 32, 0);
        file.with_word(28, table as u32).with(44, &(count as u16).to_le_bytes())
    };
    assert_opens(with_headers(PROGRAM_HEADERS));
    assert_eq!(cause(with_headers(PROGRAM_HEADERS + 1)), "exceeds the limit of 256 program headers");
}

#[test]
fn path_length() {
    let board = board_with_plugin();
    let running = board.start();
    let open = |length: u32| {
        let path = format!("/{}/libdeep.so", "d".repeat(length as usize - "//libdeep.so".len()));
        board.add(&path, &Image::library("libother.so"));
        running.without_trace(|| running.dlopen(&path, NOW))
    };
    assert_eq!(open(PATH_LENGTH + 1).unwrap_err(), "libdeep.so: cannot open: File name too long");
    open(PATH_LENGTH).unwrap();
}

#[test]
fn segment_size() {
    let sized = |size| Bytes::plugin().with_header(DATA, P_MEMSZ, size);
    assert_eq!(cause(sized(SEGMENT_SIZE)), "out of memory: cannot allocate 268435456 bytes");
    assert_eq!(cause(sized(SEGMENT_SIZE + 1)), "has a segment of 268435457 bytes; the limit is 268435456");
}

#[test]
fn alignment() {
    let board = board_with_plugin();
    let running = board.add(PLUGIN, &Image { data_alignment: Some(ALIGNMENT), ..samples::plugin() }).start();
    assert_eq!(running.dlsym(running.dlopen(PLUGIN, NOW).unwrap(), "data").unwrap() % ALIGNMENT, 0);
    for header in [TEXT, DATA, TLS] {
        assert_eq!(
            cause(Bytes::plugin().with_header(header, P_ALIGN, ALIGNMENT * 2)),
            "has alignment 2097152, not a power of two within the limit of 1048576"
        );
    }
}

#[test]
fn tls_size() {
    let with_tls = |size| {
        let mut image = Image::library(PLUGIN);
        samples::add_tls(&mut image, "variable", size, 8);
        image.relocate(R_XTENSA_TLSDESC, None, size - 4);
        image
    };
    let running = Board::default().add(PLUGIN, &with_tls(TLS_SIZE)).start();
    let block = running.dlsym(running.dlopen(PLUGIN, NOW).unwrap(), "variable").unwrap();
    assert_eq!(running.tls_target(running.data(PLUGIN, 4)), block + TLS_SIZE - 4);
    assert_eq!(cause(with_tls(TLS_SIZE + 1).build()), "has 1048577 bytes of TLS; the limit is 1048576");
}

#[test]
fn hash_chain() {
    // Every symbol is called "same" and so shares a chain, at whose far end is the only definition.
    let with_chain = |length: u32| {
        let mut image = Image::library(PLUGIN);
        image.variable("same", 0);
        image.refer(R_XTENSA_GLOB_DAT, "same");
        let hidden = Symbol { visibility: 2, ..image.symbols[0].clone() };
        image.symbols.resize(length as usize, hidden);
        image.build()
    };
    assert_opens(with_chain(HASH_CHAIN));
    assert_eq!(cause(with_chain(HASH_CHAIN + 1)), "is damaged: bad symbol hash table");
}

#[test]
fn versions() {
    // Indices 0 and 1 are taken.
    let with_indices = |count: u32| {
        Image { versions: (2..count).map(|index| format!("V{index}")).collect(), ..Image::library(PLUGIN) }
            .build()
    };
    assert_opens(with_indices(VERSIONS));
    assert_eq!(cause(with_indices(VERSIONS + 1)), "is damaged: bad symbol version table");
}

#[test]
fn configuration_size() {
    let started_with = |path: &str, mut contents: Vec<u8>, filler: u8, size: u32| {
        contents.resize(size as usize, filler);
        let board = Board::default();
        board.add("/opt/libbase.so", &samples::base()).add_bytes(path, contents).exec(&Exec::new(PROGRAM))
    };
    let cached = |size| {
        let cache = samples::cache(&[("libbase.so", "/opt/libbase.so")]);
        started_with("/etc/ld.so.cache", cache, 0, size).dlopen("libbase.so", NOW).is_ok()
    };
    assert!(cached(CONFIGURATION_SIZE) && !cached(CONFIGURATION_SIZE + 1));

    let preloaded = |size| started_with("/etc/ld.so.preload", b"/opt/libbase.so #".into(), b'.', size);
    assert_eq!(preloaded(CONFIGURATION_SIZE).names()[1], "libbase.so");
    assert_eq!(
        preloaded(CONFIGURATION_SIZE + 1).errors(),
        "/bin/main: warning: /etc/ld.so.preload: is not a list of libraries in plain text (UTF-8)\n"
    );
}

#[test]
fn pthread_size() {
    let board_stating = |size: u32| {
        let mut libc = samples::libc();
        libc.data[4..8].copy_from_slice(&size.to_le_bytes());
        let board = Board::default();
        board.add(LIBC, &libc);
        board
    };
    let running = board_stating(PTHREAD_SIZE).start();
    let below = running.bytes(running.process.thread_pointer() - PTHREAD_SIZE, PTHREAD_SIZE);
    assert!(below.iter().all(|byte| *byte == 0));
    assert_eq!(
        board_stating(PTHREAD_SIZE + 1).refusal(),
        "/bin/main: /lib/libc.so.0: is damaged: bad _thread_db_sizeof_pthread\n"
    );
}

#[test]
fn reload_symbols() {
    let running = Board::default().start();
    let name = running.place(b"plugin\0");
    let table = running.place_words(&vec![name; 2 * RELOAD_SYMBOLS as usize + 2]);
    assert_ne!(running.linker().hotreload_register(table, RELOAD_SYMBOLS), 0);
    assert_eq!(running.linker().hotreload_register(table, RELOAD_SYMBOLS + 1), 0);
    assert_eq!(running.dlerror().unwrap(), "hotreload: the table has a null name or slot, or is too long");
}
