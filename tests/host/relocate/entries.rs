use xtensa_fdpic::relocate::{apply, unprocessed_entries};

use crate::builder::Order::{Big, Little};
use crate::builder::{BASE, D, File, L, Order, P, Section};
use crate::{assert_fails, memory_after};

const STORE: &[u8] = b"*a=b;\0";

fn with_entries(entries: &[u8]) -> File {
    File::new(&[0; 4], entries, STORE)
}

fn store(order: Order, bits: usize, place: u64, value: u64) -> Vec<u8> {
    order.relocation(bits, &[0, BASE + place, value])
}

#[test]
fn headers_are_these_bytes() {
    let big = [0xe1, 0xa5, 0x61, 12, 0, 0, 0, 0, 0, 0, 0x10, 0, 0, 0, 0, 5];
    let little = [12, 0x61, 0xa5, 0xe1, 0, 0, 0, 0, 1, 0x10, 0, 0, 6, 0, 0, 0];
    let before = with_entries(&[big, little].concat()).bytes();
    let mut expected = before.clone();
    expected[52..54].copy_from_slice(&[5, 6]);
    (expected[56 + 2], expected[56 + 16 + 1]) = (0x71, 0x71);
    assert_eq!(apply(&before).unwrap().file, expected);
}

#[test]
fn every_kind_of_entry_works_in_every_kind_of_file() {
    let entries =
        [store(Little, 32, 0, 1), store(Big, 32, 1, 2), store(Little, 64, 2, 3), store(Big, 64, 3, 4)];
    for (bits, order, machine) in
        [(32, Little, 94), (32, Big, 20), (64, Little, 62), (64, Big, 43), (32, Big, 0xbeef)]
    {
        let file = File { bits, order, machine, ..with_entries(&entries.concat()) };
        assert_eq!(memory_after(&file), Ok(vec![1, 2, 3, 4]));
        assert_eq!(unprocessed_entries(&file.bytes()).unwrap(), 4);
        let once = apply(&file.bytes()).unwrap();
        let twice = apply(&once.file).unwrap();
        assert_eq!((once.applied, twice.applied, twice.already_done), (4, 0, 4));
        assert_eq!(twice.file, once.file);
        assert_eq!(unprocessed_entries(&once.file).unwrap(), 0);
    }
}

#[test]
fn addresses_above_4_gib() {
    let mut file = File { bits: 64, ..with_entries(&Big.relocation(64, &[1 << 40, u64::MAX, 9])) };
    (file.sections[0].address, file.sections[2].address) = (u64::MAX - 3, 1 << 40);
    assert_eq!(memory_after(&file), Ok(vec![0, 0, 0, 9]));
}

#[test]
fn padding_of_any_length_is_passed_over() {
    for (length, byte) in [(1, 0), (2, 0xff), (3, 0x90), (4, 0), (12, 0x61)] {
        let padding = vec![byte; length];
        let entries =
            [store(Big, 32, 0, 1), store(Little, 32, 1, 2), Big.entry(3, b"odd"), store(Big, 32, 2, 3)];
        let section = [&padding[..], &entries.join(&padding[..]), &padding].concat();
        assert_eq!(memory_after(&with_entries(&section)), Ok(vec![1, 2, 3, 0]));
    }
}

#[test]
fn lengths_and_data_that_look_like_the_magic_number_mislead_nothing() {
    let lookalike = store(Big, 32, 3, 9).repeat(15);
    for order in [Little, Big] {
        for length in [0xa5, 0xe1] {
            let entries = [order.entry(15, &lookalike[..length]), store(order, 32, 0, 1)].concat();
            assert_eq!(memory_after(&with_entries(&entries)), Ok(vec![1, 0, 0, 0]));
        }
    }
}

#[test]
fn the_flags_decide_what_may_be_ignored() {
    let run = |flags, data: &[u8]| {
        let file = with_entries(&Little.entry(flags, data)).bytes();
        let result = apply(&file).map_err(|error| format!("{error:#}"));
        assert_eq!(unprocessed_entries(&file).unwrap(), usize::from(result.is_err()));
        result.map(|relocated| assert_eq!(relocated.file, file))
    };
    for (flags, data) in [(0, &[][..]), (0, &[0; 6]), (L, &[]), (4, &[]), (P | 4, &[]), (L | 5, &[0; 12])] {
        assert_eq!(run(flags, data), Ok(()));
    }
    for code in 6..16 {
        assert_eq!((run(L | code, b"new"), run(P | D | code, b"new")), (Ok(()), Ok(())));
        assert_fails(run(P | code, b"new"), &format!("entry 1 at offset 0x0: code {code} is unknown"));
    }
    assert_fails(run(P, &[]), "only a linker can process this file");
    assert_fails(run(L | P, &[]), "cannot have both L and P");
    assert_fails(run(P, b"2.0"), "tool version");
    assert_eq!(run(P | D, &[]), Ok(()));
}

#[test]
fn a_relocation_is_applied_whatever_l_and_p_are_unless_d_is_set() {
    for (flags, expected) in [(0, 7), (L, 7), (P, 7), (D, 0), (L | P | D, 0)] {
        let entry = Big.entry(flags | 1, &store(Big, 32, 0, 7)[4..]);
        assert_eq!(memory_after(&with_entries(&entry)).unwrap()[0], expected);
    }
}

#[test]
fn machine_names_are_reported() {
    let file = with_entries(&[Big.entry(3, b"pdp8"), Little.entry(3, b"z80")].concat());
    assert_eq!(Vec::from_iter(apply(&file.bytes()).unwrap().machines), ["pdp8", "z80"]);
}

#[test]
fn damaged_entries() {
    let good = store(Little, 32, 0, 1);
    let cases = [
        (Little.entry(1, &[0; 4]), "entry 2 at offset 0x10: its length is 4"),
        (Little.entry(1, &[0; 10]), "its length is 10, but must be a multiple of 4 and at least 8"),
        (Big.entry(2, &[0; 20]), "its length is 20, but must be a multiple of 8 and at least 16"),
        (Big.entry(2, &[0; 8]), "its length is 8"),
        (good[..15].to_vec(), "entry 2 at offset 0x10 runs past the end of the section"),
        (
            vec![0xe1, 0xa5, 0x81, 0],
            "the byte 0xe1 at offset 0x10 is neither padding nor part of a valid header",
        ),
        (vec![0xe1, 0xa5], "the byte 0xe1 at offset 0x10"),
        ([&Big.entry(3, b"z80")[..7], &good].concat(), "entry 2 at offset 0x10 is not padded"),
        (Little.relocation(32, &[6, BASE]), "its instruction's address 0x6 is not in .cusrelocinfo"),
    ];
    for (entry, error) in cases {
        assert_fails(memory_after(&with_entries(&[&good[..], &entry].concat())), error);
    }
    assert_fails(memory_after(&File::new(&[0], &good, b"*a=b;")), "does not end in a NUL");
}

#[test]
fn errors_are_listed_up_to_a_point() {
    let error = memory_after(&with_entries(&store(Big, 32, 99, 0).repeat(50))).unwrap_err();
    assert_eq!(error.lines().count(), 21);
    assert!(error.contains("entry 20 at offset 0x130") && error.ends_with("later entries are at fault too"));
}

#[test]
fn several_sections_of_entries_but_one_of_instructions() {
    let mut file = with_entries(&store(Big, 32, 0, 1));
    file.sections.push(Section::unloaded(".customreloc", &store(Little, 32, 1, 2)));
    assert_eq!(memory_after(&file), Ok(vec![1, 2, 0, 0]));
    file.sections.push(Section::unloaded(".cusrelocinfo", STORE));
    assert_fails(memory_after(&file), "must have one .cusrelocinfo section, but has 2");
    file.sections.retain(|section| section.name != ".cusrelocinfo");
    assert_fails(memory_after(&file), "but has 0");
}

#[test]
fn only_stored_and_loaded_bytes_are_memory() {
    let with = |section: Section| {
        let mut file = with_entries(&store(Big, 32, 0x100, 1));
        file.sections.push(section);
        file
    };
    let more = Section::loaded(".more", BASE + 0x100, &[0; 4]);
    assert!(memory_after(&with(more.clone())).is_ok());
    assert_fails(memory_after(&with(Section { kind: 8, ..more.clone() })), "holds no byte");
    assert_fails(memory_after(&with(Section { flags: 0, ..more.clone() })), "holds no byte");
    let mut overlays = with(more.clone());
    overlays.sections.push(more);
    assert_fails(memory_after(&overlays), "0x1100 is in both section 4 and section 5");
}

#[test]
fn files_that_cannot_be_processed() {
    let file = with_entries(&store(Big, 32, 0, 1));
    let whole = file.bytes();
    assert!((0..whole.len()).all(|length| apply(&whole[..length]).is_err()));
    assert_fails(memory_after(&File { kind: 1, ..file }), "link it first");
    assert_eq!(apply(b"#!/bin/sh\n").unwrap_err().to_string(), "not an ELF file");
    assert_eq!(unprocessed_entries(b"#!/bin/sh\n").unwrap(), 0);
}
