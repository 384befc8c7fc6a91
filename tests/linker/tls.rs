//! Thread-local storage: addends, and the ABI's relaxations.

use super::linked::{Linked, assert_refused, link, rela};

const TLS_TPOFF: u32 = 53;
const TLSDESC: u32 = 72;

/// `x` is 12 bytes into a block that starts 16 bytes after the thread pointer.
const VARIABLE: &str = ".section .tdata, \"awT\"; .align 16; .space 12; x: .word 1";

/// With `width` "_" every instruction keeps its three bytes; with "" the assembler narrows some.
fn general_dynamic(symbol: &str, width: &str) -> String {
    format!(
        ".text; .literal offset, {symbol}@GOTTLSDESC; l32r a9, offset
         access: .reloc ., R_XTENSA_TLS_ARG, {symbol}; {width}add a2, a9, a12
         .reloc ., R_XTENSA_TLS_FUNCDESC, {symbol}; {width}l32i a8, a2, 0
         .reloc ., R_XTENSA_TLS_GOT, {symbol}; {width}l32i a11, a8, 4
         .reloc ., R_XTENSA_TLS_FUNC, {symbol}; _l32i a7, a8, 0
         .reloc ., R_XTENSA_TLS_CALL, {symbol}; callx0 a7"
    )
}

const INITIAL_EXEC: &str = ".text; .literal offset, x@GOTTPOFF; l32r a9, offset
    access: .reloc ., R_XTENSA_TLS_TPOFF_PTR, x; add a3, a9, a12
    .reloc ., R_XTENSA_TLS_TPOFF_LOAD, x; l32i a4, a3, 0";

fn offset(file: &Linked) -> u32 {
    file.word(file.address("offset"))
}

#[test]
fn a_librarys_own_variable_has_its_plain_offset_as_addend() {
    let file = link("-shared", &format!("{VARIABLE}; {INITIAL_EXEC}"));
    assert_eq!(file.relocations(), [rela(file.got() + offset(&file), TLS_TPOFF, "+12")]);
    assert!(file.run("readelf", "-d").contains("STATIC_TLS"));

    let file = link("-shared", &format!("{VARIABLE}; {}", general_dynamic("x", "")));
    assert_eq!(file.relocations(), [rela(file.got() + offset(&file), TLSDESC, "+12")]);
    assert_eq!(file.instructions("access").last().unwrap(), "callx0 a7");
    assert!(!file.run("readelf", "-d").contains("STATIC_TLS"));
}

#[test]
fn an_exported_variable_is_named() {
    let file = link("-shared", &format!(".global x; {VARIABLE}; {}", general_dynamic("x", "")));
    assert_eq!(file.relocations(), [rela(file.got() + 16, TLSDESC, "x+0")]);
}

#[test]
fn general_dynamic_relaxes_to_local_exec() {
    for (flags, width, copy) in [("-static", "", "mov a2, a9"), ("-pie", "_", "or a2, a9, a9")] {
        let file = link(flags, &format!("{VARIABLE}; {}", general_dynamic("x", width)));
        assert_eq!(offset(&file), 16 + 12);
        assert_eq!(file.instructions("access"), [copy, "nop", "nop", "rur.threadptr a7", "add a2, a2, a7"]);
        assert_eq!(file.relocations(), []);
    }
}

#[test]
fn general_dynamic_relaxes_to_initial_exec_for_a_librarys_variable() {
    let library = link("-shared", &format!(".global x; {VARIABLE}"));
    for width in ["", "_"] {
        let file = link(&library.path().to_string_lossy(), &general_dynamic("x", width));
        assert_eq!(file.relocations(), [rela(file.got() + offset(&file), TLS_TPOFF, "x+0")]);
        let expected = ["add a2, a9, a12", "l32i a2, a2, 0", "nop", "rur.threadptr a7", "add a2, a2, a7"];
        assert_eq!(file.instructions("access"), expected);
    }
}

#[test]
fn initial_exec_relaxes_to_local_exec() {
    let file = link("-static", &format!("{VARIABLE}; {INITIAL_EXEC}"));
    assert_eq!(offset(&file), 16 + 12);
    assert_eq!(file.instructions("access"), ["mov a3, a9", "mov a4, a3"]);
}

#[test]
fn local_dynamic_counts_the_thread_control_block_once() {
    let access = general_dynamic("_TLS_MODULE_BASE_", "");
    let source =
        format!("{VARIABLE}; {access}; .section .rodata; .word x@DTPOFF; .section .notes; .word x@DTPOFF");

    let program = link("-static", &source);
    assert_eq!(offset(&program), 16);
    assert_eq!(program.words(".rodata"), [12]);
    assert_eq!(program.words(".notes"), [12]);

    let library = link("-shared", &source);
    assert_eq!(library.relocations(), [rela(library.got() + offset(&library), TLSDESC, "+0")]);
    assert_eq!(library.words(".rodata"), [12]);
}

#[test]
fn a_static_program_can_find_its_tls_image() {
    let file = link("-static", &format!("{VARIABLE}; .data; .word __tdata_start"));
    assert_eq!(file.word(file.words(".data")[0] + 12), 1);
}

#[test]
fn an_access_that_cannot_work_is_an_error() {
    assert_refused("-shared", &format!("{VARIABLE}; .text; movi a2, x@TPOFF"), "local-exec access outside");
    assert_refused("-static", &format!("{VARIABLE}; .text; movi a2, x@GOT"), "is thread-local");
    let unmarked = format!("{VARIABLE}; .text; .reloc ., R_XTENSA_TLS_CALL, x; _nop");
    assert_refused("-static", &unmarked, "unexpected instruction");
}
