use xtensa_fdpic::pack::{Form, pack};

use crate::sample::*;

const FORMS: [Form; 2] = [Form::Compact, Form::Flattened];

/// Also checks what must hold of any packed file.
fn packed(sample: &Sample, form: Form) -> (Vec<u8>, Vec<Segment>) {
    let original = sample.bytes();
    let file = pack(&original, form).unwrap().unwrap();
    let segments = segments_of(&file);
    assert_eq!(segments.len(), sample.segments.len());
    for (old, new) in sample.segments.iter().zip(&segments) {
        assert_eq!(
            (new.kind, new.address, new.size, new.flags),
            (old.kind, old.address, old.size, old.flags)
        );
        assert!(new.range().end <= file.len());
        assert!(new.kind != LOAD || new.offset % 4096 == new.address % 4096);
        let start = if old.offset == 0 { HEADERS_END } else { 0 };
        assert_eq!(new.memory(&file)[start..], old.memory(&original)[start..]);
    }
    assert_eq!((&file[32..36], &file[48..52]), (&[0; 4][..], &[0; 4][..]));
    assert_eq!(pack(&file, form).unwrap().unwrap(), file);
    (file, segments)
}

fn offsets(segments: &[Segment]) -> Vec<u32> {
    segments.iter().map(|segment| segment.offset).collect()
}

fn with_segments(segments: &[Segment]) -> Sample {
    Sample { segments: segments.into(), zeros: 0..0, ..Sample::usual() }
}

#[test]
fn compact_data_shares_the_last_page_of_text_and_ends_at_its_last_non_zero_byte() {
    let (file, segments) = packed(&Sample::usual(), Form::Compact);
    assert_eq!((offsets(&segments), file.len()), (vec![0, 0x600, 0x610, 0x600], 0x700));
    assert!(file[0x500..0x600].iter().all(|byte| *byte == 0));
}

#[test]
fn flattened_data_has_pages_of_its_own() {
    let (file, segments) = packed(&Sample::usual(), Form::Flattened);
    assert_eq!((offsets(&segments), file.len()), (vec![0, 0x1600, 0x1610, 0x1600], 0x1700));
}

#[test]
fn either_form_can_be_made_from_the_other() {
    let [compact, flattened] = FORMS.map(|form| packed(&Sample::usual(), form).0);
    assert_eq!(pack(&flattened, Form::Compact).unwrap().unwrap(), compact);
    assert_eq!(pack(&compact, Form::Flattened).unwrap().unwrap(), flattened);
}

#[test]
fn p_align_becomes_what_the_sections_need() {
    for form in FORMS {
        for (needed, recorded) in [(0, 4), (1, 4), (16, 16), (256, 256), (4096, 4096), (u32::MAX, 4096)] {
            let mut sample = Sample::usual();
            sample.sections[2].alignment = needed;
            let segments = packed(&sample, form).1;
            assert_eq!((segments[0].alignment, segments[1].alignment), (4, recorded));
        }
    }
    let unknown = Sample { sections: Vec::new(), ..Sample::usual() };
    assert_eq!(packed(&unknown, Form::Compact).1[1].alignment, 4096);
}

#[test]
fn the_dynamic_section_stays_whole_in_the_file() {
    let sample = Sample { zeros: 0x1640..0x1900, ..Sample::usual() };
    let segments = packed(&sample, Form::Compact).1;
    assert_eq!((segments[1].stored, segments[2].stored), (0x50, 0x40));
}

#[test]
fn zeros_in_text_are_stored_so_that_it_runs_in_place() {
    let sample = Sample { zeros: 0x400..0x500, ..Sample::usual() };
    assert_eq!(packed(&sample, Form::Compact).1[0].stored, 0x500);
}

#[test]
fn data_of_nothing_but_zeros_is_not_stored() {
    let segments = [Segment::load(TEXT, 0, 0, 0x1500), Segment::load(DATA, 0x2100, 0x2100, 0x3000)];
    let sample = Sample { zeros: 0x2100..0x5100, ..with_segments(&segments) };
    assert_eq!(packed(&sample, Form::Compact).0.len(), 0x1500);
}

#[test]
fn read_only_neighbours_keep_their_distance_and_strangers_share_no_page() {
    let sample = with_segments(&[
        Segment::load(CONSTANTS, 0, 0, 0x300),
        Segment::load(TEXT, 0x2400, 0x2400, 0x100),
        Segment::load(CONSTANTS, 0x5600, 0x9600, 0x100),
        Segment::load(DATA, 0x7800, 0xb800, 0x100),
    ]);
    assert_eq!(offsets(&packed(&sample, Form::Compact).1), [0, 0x2400, 0x3600, 0x3800]);
    assert_eq!(offsets(&packed(&sample, Form::Flattened).1), [0, 0x2400, 0x3600, 0x4800]);
}

#[test]
fn headers_and_notes_outside_the_segments_are_kept() {
    let note = Segment { kind: NOTE, ..Segment::load(CONSTANTS, 0x3000, 0, 0x20) };
    let sample = with_segments(&[Segment::load(TEXT, 0x1400, 0x1400, 0x102), note]);
    assert_eq!(offsets(&packed(&sample, Form::Compact).1), [0x400, 0x504]);
}

#[test]
fn a_file_never_ends_on_a_page_boundary() {
    let sample = with_segments(&[Segment::load(TEXT, 0, 0, 0x500), Segment::load(DATA, 0xf00, 0xf00, 0x100)]);
    assert_eq!(packed(&sample, Form::Compact).0.len(), 4097);
}

#[test]
fn other_kinds_of_file_are_not_packed() {
    // The ABI, an object or kernel module, a core dump, the machine, the class and the byte order.
    for (offset, byte) in [(7, 0), (16, 1), (16, 4), (18, 40), (4, 2), (5, 2)] {
        let mut file = Sample::usual().bytes();
        file[offset] = byte;
        assert!(pack(&file, Form::Compact).unwrap().is_none());
    }
    let mut only_debug = Sample::usual();
    only_debug.sections[..2].iter_mut().for_each(|section| section.kind = NOBITS);
    for file in [&only_debug.bytes()[..], b"#!/bin/sh\n", b""] {
        assert!(pack(file, Form::Compact).unwrap().is_none());
    }
}

#[test]
fn a_file_that_is_cut_short_is_an_error() {
    let whole = packed(&Sample::usual(), Form::Compact).0;
    let error = pack(&whole[..0x680], Form::Compact).unwrap_err();
    assert_eq!(error.to_string(), "it is cut short: segment 1 ends at byte 1792, and the file at 1664");
    assert!((52..whole.len()).all(|length| pack(&whole[..length], Form::Compact).is_err()));
}

#[test]
fn whatever_is_made_of_damaged_headers_does_not_change_again() {
    let whole = Sample::usual().bytes();
    let mut unsteady = Vec::new();
    for offset in (0..52 + 4 * 32).chain(whole.len() - 7 * 40..whole.len()) {
        for byte in [0, 1, 0x10, 0x7f, 0xff] {
            let mut file = whole.clone();
            file[offset] = byte;
            for form in FORMS {
                if let Ok(Some(once)) = pack(&file, form)
                    && pack(&once, form).ok().flatten() != Some(once)
                {
                    unsteady.push((offset, byte, form));
                }
            }
        }
    }
    assert_eq!(unsteady, []);
}
