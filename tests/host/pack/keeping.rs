//! What `pack` keeps beside the segments.

use xtensa_fdpic::pack::{Form, pack_proven};

use crate::folder::Folder;
use crate::sample::*;

fn packed(file: &[u8]) -> Vec<u8> {
    let once = pack_proven(file, Form::Compact).unwrap().unwrap();
    assert!(pack_proven(&once, Form::Compact).unwrap().unwrap() == once);
    once
}

#[test]
fn appended_bytes_stay_at_the_end() {
    let original = Sample::usual().bytes();
    let plain = packed(&original);
    for payload in [&b"PAYLOAD"[..], &[0; 100], &[&[0; 9][..], b"padded", &[0; 9]].concat()] {
        assert_eq!(packed(&[&original, payload].concat()), [&plain, payload].concat());
    }
    // The byte that keeps the end off a page boundary goes before them.
    let payload = vec![7; 4096 - plain.len()];
    assert_eq!(packed(&[&original[..], &payload].concat()), [&plain, &[0][..], &payload].concat());

    let folder = Folder::new();
    folder.write("app", &[&original[..], b"PAYLOAD"].concat(), 0o755);
    assert_eq!(folder.json("pack app -n", 0)["files"][0]["appended"], 7);
    assert!(folder.run("pack app", 0).errors.contains("app: 7 appended bytes stay at its end"));
    assert_eq!(folder.run("pack app", 0).errors, "");
}

#[test]
fn bytes_between_the_described_parts_are_kept_too() {
    let mut original = Sample::usual().bytes();
    let plain = packed(&original);
    original[0x800..0x900].fill(b'X');
    assert_eq!(packed(&original), plain);
    original[0x800..0x900].fill(0);
    original[0x800..0x806].copy_from_slice(b"hidden");
    assert_eq!(packed(&[&original[..], b", last"].concat()), [&plain[..], b"hidden, last"].concat());
}

#[test]
fn a_file_whose_payload_depends_on_its_place_is_named_and_left() {
    let (folder, original) = (Folder::new(), Sample::usual().bytes());
    let start = original.len() as u32;
    let zip = |first: u32| {
        [&[1; 300][..], b"PK\x05\x06", &words(&[0, 0x1_0001, 100, first + 200]), &[0; 2]].concat()
    };
    for (payload, cause) in [
        (b"...~Module signature appended~\n".to_vec(), "it ends in a signature"),
        ([&[1; 300][..], &start.to_be_bytes()].concat(), "its 304 appended bytes hold their own place"),
        (zip(start), "its 322 appended bytes hold their own place"),
    ] {
        let whole = [&original[..], &payload].concat();
        folder.write("root/app", &whole, 0o755);
        let errors = folder.run("pack root", 1).errors;
        assert!(errors.contains(&format!("/app was not packed: {cause}")), "{errors}");
        assert_eq!(folder.read("root/app"), whole);
    }
    assert!(packed(&[original, zip(0)].concat()).ends_with(&zip(0)));
}

#[test]
fn section_headers_that_are_cut_off_describe_nothing_so_all_stays() {
    let whole = Sample::usual().bytes();
    let cut = &whole[..whole.len() - 7];
    let file = packed(cut);
    assert_eq!((&file[0x700..], segments_of(&file)[1].alignment), (&cut[0x1900..], 4096));
}

#[test]
fn the_place_of_the_constants_is_recorded_where_there_is_room() {
    let mut sample = Sample { zeros: 0x1630..0x1900, ..Sample::usual() };
    sample.sections.push(Section { bytes: vec![1; 0x40], ..Section::loaded(".rodata", 0x400, 4) });
    sample.sections.push(Section { bytes: vec![0; 16], flags: 3, ..Section::loaded(".got", 0x2660, 4) });
    let with_pointer = |sample: &Sample| {
        let mut file = sample.bytes();
        file[0x166c..0x1670].copy_from_slice(&words(&[0x410]));
        file
    };
    let record = words(&[0x6fd9_1c00, 6 << 16 | 1, 0x6fd9_1c01, 0x400, 0x6fd9_1c02, 0x40, 0, 0]);
    assert_eq!(packed(&with_pointer(&sample))[0x630..0x650], record);
    // Nothing shows that its code would find them.
    assert_eq!(packed(&sample.bytes())[0x630..0x650], [0; 32]);
    sample.zeros.start = 0x1638;
    assert_eq!(packed(&with_pointer(&sample))[0x638..0x650], [0; 24]);
}
