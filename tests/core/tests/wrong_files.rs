//! Ordinary mistakes: the message says what the file is.

use xtensa_fdpic_testkit::*;

use crate::bytes::*;
use crate::{PLUGIN, board_with_plugin, cause};

#[test]
fn files_that_are_not_elf() {
    for (file, expected) in [
        ("", "is empty"),
        ("/* GNU ld script */\nGROUP ( libc.so.0 )\n", "is a linker script, not a library"),
        ("GROUP ( libc.so.0 )\n", "is a linker script, not a library"),
        ("INPUT(libplugin.so.1)\n", "is a linker script, not a library"),
        ("OUTPUT_FORMAT(elf32-xtensa-le)\n", "is a linker script, not a library"),
        ("!<arch>\n", "is a static archive, not a shared library"),
        ("<html>404</html>\n", "is not an ELF file"),
    ] {
        assert_eq!(cause(file), expected);
    }
}

#[test]
fn elf_files_of_other_kinds() {
    let changed = |offset, bytes: &[u8]| Bytes::plugin().with(offset, bytes);
    for (file, expected) in [
        (changed(4, &[2]), "is not 32-bit"),
        (changed(5, &[2]).with(16, &[0, 3, 0, 94]), "is big-endian"),
        (changed(4, &[2, 1, 1, 0]).with(18, &[62]), "is for another machine (62), perhaps the host"),
        (changed(7, &[0]), "is not FDPIC (OSABI 0): it is for another ABI, such as the windowed one"),
        (changed(16, &[1]), "is an object file that has not been linked"),
        (changed(16, &[1]).with(7, &[0]), "is an object file that has not been linked"),
        (changed(16, &[2]), "is a program, not a library"),
        (changed(16, &[4]), "is neither a program nor a library (type 4)"),
        (Bytes::plugin().with_header(DYNAMIC, P_TYPE, 0), "is not dynamically linked"),
    ] {
        assert_eq!(cause(file), expected);
    }
}

#[test]
fn a_copy_cut_short_anywhere() {
    // Section headers are not needed, so this file has none to lose.
    let whole = Image { data_alignment: None, ..samples::plugin() }.build();
    let board = board_with_plugin();
    let running = board.start();
    for length in 1..whole.len() {
        board.add_bytes(PLUGIN, &whole[..length]);
        let message = running.without_trace(|| running.dlopen(PLUGIN, NOW)).unwrap_err();
        let start = format!("/lib/libplugin.so: is cut short: it has {length} bytes and needs ");
        let needed: usize = message.strip_prefix(&start).expect(&message).parse().unwrap();
        assert!(length < needed && needed <= whole.len(), "{message}");
    }
}

#[test]
fn text_relocations_however_they_are_marked() {
    let (mut tagged, mut flagged, mut unmarked) = (samples::plugin(), samples::plugin(), samples::plugin());
    tagged.tag(DT_TEXTREL, 0);
    flagged.tag(DT_FLAGS, DF_TEXTREL);
    unmarked.relocations[3].place = Place::Code(0);
    for image in [tagged, flagged, unmarked] {
        assert_eq!(cause(image.build()), "has text relocations; rebuild it with -fPIC");
    }
}

#[test]
fn a_folder() {
    let board = Board::default();
    board.add_bytes("/lib/libplugin.so/inside", []);
    assert_eq!(board.start().dlopen(PLUGIN, NOW).unwrap_err(), "/lib/libplugin.so: is not a regular file");
}

#[test]
fn a_library_that_forbids_dlopen() {
    let mut image = samples::plugin();
    image.tag(DT_FLAGS_1, DF_1_NOOPEN);
    let board = board_with_plugin();
    let message = board.add(PLUGIN, &image).start().dlopen(PLUGIN, NOW).unwrap_err();
    assert_eq!(message, "/lib/libplugin.so: was linked with -z nodlopen");
    board.program_needs(&[PLUGIN]).start();
}

#[test]
fn a_foreign_file_is_passed_over_but_a_damaged_one_is_not() {
    let board = board_with_plugin();
    let running = board.start_with(&Exec::new(PROGRAM).variable("LD_LIBRARY_PATH=/opt"));
    board.add_bytes("/opt/libplugin.so", Bytes::plugin().with_tag(DT_STRSZ, 0).0);
    assert_eq!(running.dlopen(PLUGIN, NOW).unwrap_err(), "/opt/libplugin.so: is damaged: bad string table");
    board.add_bytes("/opt/libplugin.so", Bytes::plugin().with(18, &[62]).0);
    running.dlopen(PLUGIN, NOW).unwrap();
    assert_eq!(running.text(running.object(PLUGIN).path().address()), "/lib/libplugin.so");
}

#[test]
fn a_library_run_as_a_program() {
    let running = board_with_plugin().exec(&Exec::new(LOADER).argument("/lib/libplugin.so"));
    assert_eq!(running.errors(), "/lib/libplugin.so: /lib/libplugin.so: is a library, not a program\n");
}
