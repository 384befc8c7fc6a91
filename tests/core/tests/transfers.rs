//! Interrupted system calls, and reads and writes that move only part of what was asked.

use xtensa_fdpic_testkit::*;

use crate::{PLUGIN, board_with_plugin};

fn injections() -> [Injection; 3] {
    [(true, None), (false, Some(1)), (true, Some(7))].map(|(interrupts, transfer_limit)| Injection {
        interrupts,
        transfer_limit,
        ..Injection::default()
    })
}

/// What the objects' data holds after a start with a preload, a dlopen and a reload.
fn data_after_loading(injection: Injection) -> Vec<Vec<u8>> {
    let board = Board { injection, ..board_with_plugin() };
    board.add_bytes("/etc/ld.so.preload", &b"# one library\nlibbase.so\n"[..]);
    let running = board.start();
    running.dlopen(PLUGIN, NOW).unwrap();
    let (module, _) = running.hotreload_register(&["plugin"]).unwrap();
    running.hotreload_buffer(module, &samples::plugin().build()).unwrap();
    assert_eq!(running.names(), ["main", "libbase.so", LIBC, "ld-uClibc.so.0", PLUGIN, "<buffer>"]);
    let libraries = running.linker().objects().filter(|object| *object != running.linker().loader());
    libraries
        .flat_map(|object| object.segments())
        .map(|each| running.bytes(each.start(), each.size()))
        .collect()
}

#[test]
fn loading_gives_the_same_memory() {
    let expected = data_after_loading(Injection::default());
    for injection in injections() {
        assert!(data_after_loading(injection) == expected);
    }
}

#[test]
fn a_message_comes_out_whole() {
    for injection in injections() {
        assert_eq!(
            Board { injection, ..Board::default() }.program_needs(&["libabsent.so"]).refusal(),
            "/bin/main: libabsent.so: not found (needed by /bin/main; searched /lib, /usr/lib)\n"
        );
    }
}

#[test]
fn a_file_that_has_shrunk_is_an_error_and_not_a_loop() {
    let running = board_with_plugin().start();
    running.inject(Injection { transfer_limit: Some(0), ..Injection::default() });
    let message = running.without_trace(|| running.dlopen(PLUGIN, NOW)).unwrap_err();
    assert_eq!(message, "/lib/libplugin.so: cannot read: I/O error");
}
