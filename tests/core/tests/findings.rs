//! Faults that fuzzing or review has found, each in its smallest form.

use xtensa_fdpic_core::limits::PATH_LENGTH;
use xtensa_fdpic_testkit::*;

use crate::bytes::*;
use crate::{PLUGIN, board_with_plugin};

#[test]
fn a_relocation_cannot_reach_the_loaders_path() {
    // patchelf moves PT_INTERP to a writable segment.
    let mut program = Image::program().needs(LIBC);
    program.data.extend(b"/lib/ld-uClibc.so.0\0");
    let terminator = Relocation { place: Place::Data(16), kind: R_XTENSA_32, symbol: None, addend: u32::MAX };
    program.relocations.push(terminator);
    let file = Bytes::of(&program).with_header(INTERPRETER, P_VADDR, program.address(Place::Data(0)));
    let running = Board::default().add_bytes(PROGRAM, file.0).start();
    assert_eq!(running.text(running.linker().loader().path().address()), LOADER);
}

#[test]
fn reloading_the_loaders_own_file_keeps_the_old_version() {
    let running = board_with_plugin().start();
    let (module, slot) = running.hotreload_register(&["plugin"]).unwrap();
    running.hotreload_path(module, PLUGIN).unwrap();
    let message = running.without_trace(|| running.hotreload_path(module, LOADER)).unwrap_err();
    assert_eq!(message, "/lib/ld-uClibc.so.0: lacks the registered symbol plugin");
    assert_eq!(running.owner(running.word(running.word(slot))).unwrap(), PLUGIN);
}

#[test]
fn two_constant_segments_never_map_one_page_twice() {
    let file =
        [(P_TYPE, PT_LOAD), (P_OFFSET, 8), (P_VADDR, NOWHERE), (P_FILESZ, 8), (P_MEMSZ, 8), (P_FLAGS, 0)]
            .into_iter()
            .fold(Bytes::plugin(), |file, (field, value)| file.with_header(INTERPRETER, field, value));
    let running = board_with_plugin().add_bytes(PLUGIN, file.0).start();
    running.dlopen(PLUGIN, NOW).unwrap();
    assert_eq!(running.counts().repeated_mappings, 0);
}

#[test]
fn a_long_name_leaves_room_for_the_cause() {
    let board = Board::default();
    let path = format!("/{}", "n".repeat(1000));
    let message = board.add_bytes(&path, []).start().dlopen(&path, NOW).unwrap_err();
    assert!(message.starts_with("/nnn") && message.ends_with("nnn...: is empty"), "{message}");
}

#[test]
fn a_path_is_never_used_cut_short() {
    let long = format!("/{}", "n".repeat(PATH_LENGTH as usize));
    let exec = Exec::new(PROGRAM).variable("LD_DEBUG=libs").variable(format!("LD_DEBUG_OUTPUT={long}"));
    let running = Board::default().exec(&exec);
    assert!(running.written_files().is_empty());
    assert!(running.errors().contains(": cannot open: File name too long\n"));

    // Cut short, this program's folder would be /bin.
    let (board, path) = (board_with_plugin(), format!("/bin{long}/main"));
    board.add(&path, &Image::program()).add("/bin/libnear.so", &samples::base());
    board.start_with(&Exec::new(&path)).dlopen("$ORIGIN/libnear.so", NOW).unwrap_err();
}

#[test]
fn a_search_path_is_read_in_linear_time() {
    let work = |items: usize| {
        let exec = Exec::new(PROGRAM).variable(format!("LD_LIBRARY_PATH={}", "/a:".repeat(items)));
        Board::default().start_with(&exec).counts().accesses
    };
    assert!(work(1000) < 11 * work(100));
}

#[test]
fn a_shortage_while_preloading_does_not_hide_the_cache() {
    let mut board = Board::default();
    board.add(&format!("/opt/{LIBC}"), &samples::libc());
    board.add_bytes("/etc/ld.so.cache", samples::cache(&[(LIBC, "/opt/libc.so.0")]));
    board.injection.failing_syscalls = 0..1;
    let running = board.exec(&Exec::new(PROGRAM).variable("LD_PRELOAD=libabsent.so"));
    assert!(running.errors().contains("cannot read /etc/ld.so.cache"));
    assert_eq!(running.text(running.object(LIBC).path().address()), "/opt/libc.so.0");
}

#[test]
fn the_files_that_the_kernel_mapped_are_never_mapped_again() {
    let board = Board::default();
    board.files.link(LOADER, "/lib/libalias.so").unwrap();
    let exec = Exec { loader: Loader::Interpreter, ..Exec::new(PROGRAM) };
    let running = board.start_with(&exec.variable("LD_PRELOAD=/bin/main"));
    assert_eq!(running.dlopen("libalias.so", NOW), Ok(running.linker().loader().handle()));
    assert_eq!(running.counts().repeated_mappings, 0);
}
