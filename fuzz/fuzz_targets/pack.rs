//! `pack` and its proof, on a damaged program or library with bytes appended. It needs no seeds.
#![no_main]

use xtensa_fdpic::pack::{Form, pack_proven};
use xtensa_fdpic_core::elf::constants::R_XTENSA_FUNCDESC_VALUE;
use xtensa_fdpic_sim::image::Image;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((mode, changes)) = input.split_first() else { return };
    let mut image =
        if mode & 1 == 0 { Image::library("libx.so") } else { Image::program() }.needs("libc.so.0");
    image.variable("answer", 42);
    image.refer(R_XTENSA_FUNCDESC_VALUE, "puts");
    (image.data_alignment, image.has_gnu_hash) = ((mode & 2 == 0).then_some(16), mode & 4 == 0);
    let payload: &[u8] = if mode & 8 == 0 { b"" } else { b"appended" };
    let mut file = image.build();
    // Each three bytes are an offset and its new value.
    for [low, high, value] in changes.as_chunks().0 {
        let offset = usize::from(u16::from_le_bytes([*low, *high])) % file.len();
        file[offset] = *value;
    }
    file.extend(payload);

    let form = if mode & 16 == 0 { Form::Compact } else { Form::Flattened };
    let Ok(Some(packed)) = pack_proven(&file, form) else { return };
    // A damaged header may come to describe the payload.
    assert!(packed.ends_with(payload) || !changes.is_empty());
    assert!(pack_proven(&packed, form).is_ok_and(|again| again == Some(packed)));
});
