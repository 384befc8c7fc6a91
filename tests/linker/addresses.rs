//! Pointers, descriptors and fixups.

use super::linked::{assert_refused, link, rela, try_link};

const GLOB_DAT: u32 = 3;
const SYM32: u32 = 63;
const FUNCDESC: u32 = 68;
const FUNCDESC_VALUE: u32 = 69;

const FUNCTION: &str = ".text; .align 4; .word 0; .global f; .type f, @function; f: ret";

#[test]
fn every_kind_of_output_has_osabi_65_even_when_stripped() {
    for flags in ["-shared", "-pie", "-static"] {
        let file = link(flags, FUNCTION);
        assert_eq!(file.bytes[7], 65, "{flags}");
        file.run("strip", "");
        assert_eq!(std::fs::read(file.path()).unwrap()[7], 65, "{flags}");
    }
}

#[test]
fn a_library_always_has_a_got_and_its_address_as_the_only_fixup() {
    let file = link("-shared", FUNCTION);
    assert_eq!(file.words(".got"), [0; 4]);
    assert_eq!(file.words(".rofixup"), [file.got()]);
    let tags = file.words(".dynamic");
    assert!(tags.chunks(2).any(|tag| tag == [object::elf::DT_PLTGOT, file.got()]));
}

#[test]
fn imports_use_named_relocations_and_share_got_entries() {
    let file = link(
        "-shared",
        ".section .rodata; .word v@GOT, g@GOTFUNCDESC, g@GOTOFFFUNCDESC, v@GOT, v@GOT+4
         .data; p: .word v + 8, g@FUNCDESC",
    );
    let (got, p) = (file.got(), file.address("p"));
    assert_eq!(file.words(".rodata"), [16, 20, 24, 16, 32]);
    assert_eq!(
        file.relocations(),
        [
            rela(got + 16, GLOB_DAT, "v+0"),
            rela(got + 20, FUNCDESC, "g+0"),
            rela(got + 24, FUNCDESC_VALUE, "g+0"),
            rela(got + 32, GLOB_DAT, "v+4"),
            rela(p, GLOB_DAT, "v+8"),
            rela(p + 4, FUNCDESC, "g+0"),
        ]
    );
}

#[test]
fn a_function_that_binds_locally_gets_one_descriptor_of_two_sym32() {
    let uses = ".set alias, f; .data; p: .word f@FUNCDESC, alias@FUNCDESC";
    for (flags, visibility) in
        [("-shared", ".hidden f"), ("-shared", ".protected f"), ("-shared -Bsymbolic", ""), ("-pie", "")]
    {
        let file = link(flags, &format!("{FUNCTION}; {visibility}; {uses}"));
        let (got, p) = (file.got(), file.address("p"));
        let expected = [
            rela(got + 16, SYM32, ".text+4"),
            rela(got + 20, SYM32, ".got+0"),
            rela(p, SYM32, ".got+16"),
            rela(p + 4, SYM32, ".got+16"),
        ];
        assert_eq!(file.relocations(), expected, "{flags} {visibility}");
    }
}

#[test]
fn an_exported_function_can_be_preempted() {
    let file = link("-shared", &format!("{FUNCTION}; .data; p: .word f@FUNCDESC"));
    assert_eq!(file.relocations(), [rela(file.address("p"), FUNCDESC, "f+0")]);
}

#[test]
fn a_fixed_executable_has_fixups_in_place_of_sym32() {
    let file = link("-static", &format!("{FUNCTION}; .data; p: .word p + 4, f@FUNCDESC"));
    let (got, p) = (file.got(), file.address("p"));
    assert_eq!(file.words(".rofixup"), [p, got + 16, got + 20, p + 4, got]);
    assert_eq!(file.words(".data"), [p + 4, got + 16]);
    assert_eq!(file.words(".got")[4..], [file.address("f"), got]);
    assert_eq!(file.relocations(), []);
}

#[test]
fn the_got_comes_after_hand_written_fixups() {
    let file =
        try_link("-shared", &[FUNCTION, ".data; p: .word 0; .section .rofixup, \"a\"; .word p"]).unwrap();
    assert_eq!(file.words(".rofixup"), [file.address("p"), file.got()]);
}

#[test]
fn undefined_weak_symbols_stay_dynamic_unless_hidden() {
    let source = ".weak w, h; .hidden h; .section .rodata; .word w@GOTFUNCDESC, h@GOTFUNCDESC, h@GOT";
    for flags in ["-shared", "-pie"] {
        let file = link(flags, source);
        assert_eq!(file.relocations(), [rela(file.got() + 16, FUNCDESC, "w+0")], "{flags}");
        assert_eq!(file.words(".got"), [0; 7]);
    }
    let file = link("-static", source);
    assert_eq!(file.words(".rofixup"), [file.got()]);
}

#[test]
fn an_absolute_symbol_is_not_relocated() {
    let file = try_link("-pie", &[".data; .word n", ".global n; .set n, 42"]).unwrap();
    assert_eq!(file.words(".data"), [42]);
    assert_eq!(file.relocations(), []);
}

#[test]
fn a_section_without_a_symbol_borrows_one_from_its_own_segment() {
    let file = link("-shared", &format!("{FUNCTION}; .section .init_array; a: .word 0; .data; p: .word a"));
    let addend = file.address("a").wrapping_sub(file.got());
    assert_eq!(file.relocations(), [rela(file.address("p"), SYM32, &format!(".got+{addend}"))]);
}

#[test]
fn gotoff_is_the_distance_from_the_got() {
    let file = link("-shared", ".data; .word 0; v: .word 0; .section .rodata; .word v@GOTOFF + 2");
    assert_eq!(file.words(".rodata"), [file.address("v") + 2 - file.got()]);
}

#[test]
fn collected_sections_leave_nothing_behind() {
    let file = link("-shared --gc-sections", ".section .data.dead, \"aw\"; .word v, g@GOTOFFFUNCDESC");
    assert_eq!(file.relocations(), []);
    assert_eq!(file.words(".got").len(), 4);
}

#[test]
fn a_section_that_is_not_loaded_holds_link_time_addresses() {
    let file = link("-shared", &format!("{FUNCTION}; .section .notes; .word f + 1"));
    assert_eq!(file.words(".notes"), [file.address("f") + 1]);
    assert_eq!(file.relocations(), []);
}

#[test]
fn an_absolute_address_in_text_is_an_error() {
    for flags in ["-shared", "-pie", "-static"] {
        for text in ["movi a2, v", ".section .rodata; .word v", ".section .rodata; .word v@FUNCDESC"] {
            let source = format!(".data; v: .word 0; .text; {text}");
            assert_refused(flags, &source, "absolute address in a read-only section");
        }
    }
}

#[test]
fn start_up_code_may_hold_link_time_addresses() {
    let file = link("-pie", ".literal list, __ROFIXUP_LIST__; .literal last, __ROFIXUP_END__; l32r a2, list");
    let list = file.word(file.address("list"));
    assert_eq!(file.word(list), file.got());
    assert_eq!(file.word(file.address("last")), list + 4);
    assert_eq!(file.relocations(), []);
}

#[test]
fn a_distance_that_is_unknown_until_run_time_is_an_error() {
    let data = ".data; v: .word 0; .section .rodata; c: .word 0;";
    assert_refused("-shared", &format!("{data} .word c@GOTOFF"), "not in the GOT's segment");
    assert_refused("-shared", &format!("{data} .word v@pcrel"), "in another segment");
    assert_refused("-shared", "call0 g", "may be defined by another module");
    assert_refused("-shared", "movi a2, g@PLT", "not part of the FDPIC ABI");
}

#[test]
fn a_call_is_never_expanded_into_an_absolute_address() {
    let file = link(
        "-shared",
        ".begin longcalls; start: call0 g; .section .text.g; .align 4; g: ret; .end longcalls",
    );
    assert!(file.instructions("start")[0].starts_with("call0 "));
}

#[test]
fn the_stack_size_reaches_the_program_header() {
    let headers = link("-pie -z stack-size=0x7000", FUNCTION).run("readelf", "-lW");
    assert!(headers.lines().any(|line| line.contains("GNU_STACK") && line.contains("0x07000")), "{headers}");
}
