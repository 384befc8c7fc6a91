//! Files as other tools leave them.

use xtensa_fdpic_testkit::*;

use crate::bytes::*;

const NEEDED: &str = "libneeded.so";

/// The file with its strings in a new writable segment, which ends two bytes before they do.
fn with_overhang(image: &Image) -> Vec<u8> {
    let file = Bytes::of(image);
    let (start, size) = (file.tag(DT_STRTAB) - image.base(), file.tag(DT_STRSZ));
    let (strings, offset) =
        (file.0[start as usize..][..size as usize].to_vec(), file.0.len().next_multiple_of(4096));
    let mut file = file.with_tag(DT_STRTAB, 0x80_0000);
    let fields = [PT_LOAD, offset as u32, 0x80_0000, 0x80_0000, size - 2, size - 2, PF_W | 4, 4096];
    for (field, value) in (0..).zip(fields) {
        file = file.with_header(TLS, field, value);
    }
    file.0.resize(offset, 0);
    [file.0, strings].concat()
}

#[test]
fn a_table_may_run_past_a_segment_that_patchelf_added_if_the_file_has_the_bytes() {
    let board = Board::default();
    board.add(NEEDED, &Image::library(NEEDED));
    let library = with_overhang(&Image::library("libpatched.so").needs(NEEDED));
    board.add_bytes("libpatched.so", &library[..]).add_bytes("libcut.so", &library[..library.len() - 1]);
    board.add_bytes(PROGRAM, with_overhang(&Image::program().needs(LIBC).needs("libpatched.so")));
    let running = board.start();
    assert_eq!(running.names()[1..4], [LIBC, "libpatched.so", NEEDED]);
    assert_eq!(
        running.dlopen("libcut.so", NOW).unwrap_err(),
        "/lib/libcut.so: is damaged: bad string table, which runs past its segment, as patchelf can leave it"
    );
}
