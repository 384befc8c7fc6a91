//! Custom relocations: the input as an instruction, as a section of entries, or as damage to a whole file.
//! It needs no seeds.
#![no_main]

#[path = "../../tests/host/relocate/builder.rs"]
#[allow(dead_code)]
mod builder;

use builder::{BASE, File, Order};
use xtensa_fdpic::relocate::{apply, unprocessed_entries};

const MEMORY: [u8; 16] = *b"0123456789abcdef";
const INSTRUCTIONS: &[u8] = b"*a=b;\0*a=*(b/c);\0?a>b\"low\";\0";

/// Whatever succeeds leaves nothing to do, and no trace of a second run.
fn check(file: &[u8]) {
    let pending = unprocessed_entries(file);
    let Ok(once) = apply(file) else { return };
    assert_eq!(pending.unwrap(), once.applied);
    assert_eq!(once.file.len(), file.len());
    assert!(once.applied > 0 || once.file == file);
    assert!(apply(&once.file).unwrap().file == once.file);
}

fn sample(instructions: &[u8]) -> File {
    let entries = [Order::Little.relocation(32, &[0, BASE, 7, 0]), Order::Big.relocation(64, &[0, BASE, 1])];
    File::new(&MEMORY, &entries.concat(), instructions)
}

/// Each three bytes are an offset and its new value.
fn damaged(file: &File, changes: &[u8]) -> Vec<u8> {
    let mut bytes = file.bytes();
    for change in changes.chunks_exact(3) {
        let offset = usize::from(u16::from_le_bytes([change[0], change[1]])) % bytes.len();
        bytes[offset] = change[2];
    }
    bytes
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((mode, data)) = input.split_first() else { return };
    check(&match mode % 4 {
        0 => sample(&[data, b"\0"].concat()).bytes(),
        1 => File::new(&MEMORY, data, INSTRUCTIONS).bytes(),
        2 => damaged(&sample(INSTRUCTIONS), data),
        _ => damaged(&File { bits: 64, order: Order::Big, ..sample(INSTRUCTIONS) }, data),
    });
});
