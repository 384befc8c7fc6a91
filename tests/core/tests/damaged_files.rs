//! Each thing that a file controls, made to contradict the rest.

use xtensa_fdpic_testkit::*;

use crate::bytes::*;
use crate::{PLUGIN, cause};

#[track_caller]
fn assert_bad<const N: usize>(what: &str, files: [Bytes; N]) {
    for (index, file) in files.into_iter().enumerate() {
        assert_eq!(cause(file), format!("is damaged: bad {what}"), "file {index}");
    }
}

fn edited(edit: impl FnOnce(&mut Image)) -> Bytes {
    let mut image = samples::plugin();
    edit(&mut image);
    Bytes::of(&image)
}

fn tagged(tag: u32, value: u32) -> Bytes {
    edited(|image| image.tag(tag, value))
}

fn header(header: u32, field: u32, value: u32) -> Bytes {
    Bytes::plugin().with_header(header, field, value)
}

fn data_end() -> u32 {
    Bytes::plugin().header(DATA, P_VADDR) + Bytes::plugin().header(DATA, P_MEMSZ)
}

#[test]
fn file_header() {
    assert_bad("file header", [Bytes::plugin().with(6, &[2]), Bytes::plugin().with(42, &[56])]);
    let size = Bytes::plugin().0.len();
    let expected = format!("is cut short: it has {size} bytes and needs 4294967295");
    assert_eq!(cause(Bytes::plugin().with_word(28, u32::MAX - 3)), expected);
    assert_eq!(cause(header(DATA, P_OFFSET, u32::MAX - 3)), expected);
}

#[test]
fn segments() {
    assert_bad(
        "program headers",
        [
            Bytes::plugin().with(44, &[0]),
            header(TEXT, P_TYPE, 0).with_header(DATA, P_TYPE, 0),
            // Overlapping, descending, and wrapping around.
            header(DATA, P_VADDR, 8),
            header(TEXT, P_VADDR, NOWHERE),
            header(DATA, P_VADDR, u32::MAX - 7),
            header(DATA, P_MEMSZ, 4),
        ],
    );
    assert_eq!(
        cause(header(DATA, P_ALIGN, 24)),
        "has alignment 24, not a power of two within the limit of 1048576"
    );
}

#[test]
fn dynamic_section() {
    let address = Bytes::plugin().header(DYNAMIC, P_VADDR);
    assert_bad(
        "dynamic section",
        [
            header(DYNAMIC, P_VADDR, NOWHERE),
            header(DYNAMIC, P_VADDR, address + 2),
            header(DYNAMIC, P_MEMSZ, u32::MAX),
            // It has no DT_NULL.
            header(DYNAMIC, P_MEMSZ, 16),
        ],
    );
}

#[test]
fn strings() {
    let size = Bytes::plugin().tag(DT_STRSZ);
    assert_bad(
        "string table",
        [
            tagged(DT_STRTAB, NOWHERE),
            tagged(DT_STRSZ, 0),
            tagged(DT_STRSZ, size - 1),
            tagged(DT_STRSZ, size + 4096),
            tagged(DT_NEEDED, size),
            tagged(DT_SONAME, size),
            tagged(DT_RUNPATH, size),
            // The name of the first undefined symbol, which follows two section symbols.
            Bytes::plugin().with_entry(DT_SYMTAB, 3 * 4, size),
        ],
    );
}

#[test]
fn a_table_just_past_its_segment_is_named_with_the_likely_cause() {
    assert_eq!(
        cause(tagged(DT_STRSZ, Bytes::plugin().tag(DT_STRSZ) + 1)),
        "is damaged: bad string table, which runs past its segment, as patchelf can leave it"
    );
}

#[test]
fn symbols() {
    assert_bad(
        "symbol table or index",
        [
            tagged(DT_SYMTAB, 0),
            tagged(DT_SYMTAB, NOWHERE),
            tagged(DT_SYMTAB, Bytes::plugin().tag(DT_SYMTAB) + 1),
            tagged(DT_SYMENT, 24),
            Bytes::plugin().with_entry(DT_RELA, 1, 0xffff_ff00 | R_XTENSA_SYM32),
        ],
    );
}

#[test]
fn hash_tables() {
    let gnu = || edited(|image| image.has_gnu_hash = true);
    assert_bad(
        "symbol hash table",
        [
            tagged(DT_HASH, 0),
            tagged(DT_HASH, NOWHERE),
            Bytes::plugin().with_entry(DT_HASH, 0, u32::MAX),
            Bytes::plugin().with_entry(DT_HASH, 1, 1000),
            gnu().with_entry(DT_GNU_HASH, 0, 1 << 30),
            gnu().with_entry(DT_GNU_HASH, 1, u32::MAX),
            gnu().with_entry(DT_GNU_HASH, 2, 0),
            gnu().with_entry(DT_GNU_HASH, 2, 3),
            gnu().with_entry(DT_GNU_HASH, 2, 1 << 31),
        ],
    );
}

#[test]
fn hash_chains_that_loop_or_leave_the_table() {
    let mut image = Image::library(PLUGIN);
    image.refer(R_XTENSA_GLOB_DAT, "absent");
    // The table is {1 bucket, 2 symbols, the bucket, the link of symbol 0, that of symbol 1}.
    let linked_to = |next| Bytes::of(&image).with_entry(DT_HASH, 4, next);
    assert_eq!(cause(linked_to(0)), "undefined symbol: absent");
    assert_bad("symbol hash table", [linked_to(1), linked_to(2), linked_to(u32::MAX)]);
}

#[test]
fn version_chains() {
    let defining = || edited(|image| image.versions.push("P1".into()));
    assert_bad(
        "symbol version table",
        [
            tagged(DT_VERSYM, NOWHERE),
            tagged(DT_VERSYM, Bytes::plugin().tag(DT_VERSYM) + 1),
            tagged(DT_VERNEED, NOWHERE),
            tagged(DT_VERDEF, NOWHERE),
            Bytes::plugin().with_entry(DT_VERNEED, 2, NOWHERE),
            Bytes::plugin().with_entry(DT_VERNEED, 5, 0x7fff << 16),
            defining().with_entry(DT_VERDEF, 0, 2),
            defining().with_entry(DT_VERDEF, 3, NOWHERE),
            // The second definition leads back to the first.
            defining().with_entry(DT_VERDEF, 7 + 4, 28u32.wrapping_neg()),
            edited(|image| image.needed_versions.push(("libbase.so".into(), "V2".into()))).with_entry(
                DT_VERNEED,
                8 + 3,
                32u32.wrapping_neg(),
            ),
        ],
    );
}

#[test]
fn relocation_tables() {
    let misaligned = |kind| {
        edited(|image| {
            image.relocations.push(Relocation { place: Place::Data(2), kind, symbol: None, addend: 0 })
        })
    };
    assert_bad(
        "relocation table",
        [
            tagged(DT_RELA, NOWHERE),
            tagged(DT_RELASZ, 13),
            tagged(DT_RELASZ, 12 << 28),
            tagged(DT_RELAENT, 8),
            tagged(DT_RELSZ, 8),
            tagged(DT_RELRSZ, 4),
            tagged(DT_PLTRELSZ, 12),
            misaligned(R_XTENSA_FUNCDESC_VALUE),
            misaligned(R_XTENSA_TLSDESC),
        ],
    );
}

#[test]
fn relocation_targets() {
    // The plugin starts with a run of six, so each position meets another part of the tight loop.
    for address in [NOWHERE, data_end() - 3, data_end(), u32::MAX] {
        for position in 0..6 {
            let expected = format!("has a relocation outside its segments, at {address:#010x}");
            assert_eq!(cause(Bytes::plugin().with_entry(DT_RELA, position * 3, address)), expected);
        }
    }
    let last_word = (data_end() - 4) & !3;
    let pair =
        Bytes::plugin().with_entry(DT_RELA, 0, last_word).with_entry(DT_RELA, 1, R_XTENSA_FUNCDESC_VALUE);
    assert_eq!(cause(pair), format!("has a relocation outside its segments, at {last_word:#010x}"));
}

#[test]
fn tls() {
    let relocated = |kind, addend| edited(|image| _ = image.relocate(kind, None, addend));
    assert_bad(
        "TLS segment or offset",
        [
            header(TLS, P_FILESZ, 25),
            header(TLS, P_VADDR, NOWHERE),
            header(TLS, P_VADDR, data_end() - 3),
            header(TLS, P_TYPE, 0),
            relocated(R_XTENSA_TLSDESC, 25),
            relocated(R_XTENSA_TLS_TPOFF, 24 + 8 + 1),
        ],
    );
    assert_eq!(
        cause(edited(|image| _ = image.refer(R_XTENSA_GLOB_DAT, "errno"))),
        "disagrees on whether errno is thread-local with /lib/libc.so.0"
    );
    assert_eq!(
        cause(edited(|image| _ = image.refer(R_XTENSA_TLSDESC, "base_data"))),
        "disagrees on whether base_data is thread-local with /lib/libbase.so"
    );
}

#[test]
fn initialisers() {
    let data = Bytes::plugin().header(DATA, P_VADDR);
    assert_bad(
        "initialiser or finaliser",
        [
            tagged(DT_INIT, data),
            tagged(DT_FINI, NOWHERE),
            tagged(DT_INIT_ARRAY, NOWHERE),
            tagged(DT_INIT_ARRAYSZ, 1 << 20),
            tagged(DT_FINI_ARRAY, data + 1),
            tagged(DT_FINI_ARRAYSZ, u32::MAX),
            // An entry of each array, relocated to what is not code.
            edited(|image| image.relocations[5].addend = NOWHERE),
            edited(|image| image.relocations[6].addend = NOWHERE),
        ],
    );
}

#[test]
fn got() {
    let file = Bytes::plugin();
    let places =
        [0, 64, NOWHERE, file.tag(DT_PLTGOT) - 2, file.header(DYNAMIC, P_VADDR) - 8, (data_end() - 8) & !3];
    assert_bad("GOT address", places.map(|place| Bytes::plugin().with_tag(DT_PLTGOT, place)));
}

#[test]
fn the_variables_of_libc() {
    for name in ["__environ", "_thread_db_sizeof_pthread"] {
        let mut libc = samples::libc();
        let symbol = libc.import(name);
        libc.symbols[symbol].place = Place::Absolute(NOWHERE);
        let expected = format!("/bin/main: /lib/libc.so.0: is damaged: bad {name}\n");
        assert_eq!(Board::default().add(LIBC, &libc).refusal(), expected);
    }
}
