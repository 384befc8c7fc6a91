//! What the targets for images share. They need no seeds.

#[path = "../../../tests/host/images/samples.rs"]
#[allow(dead_code)]
mod samples;

use xtensa_fdpic_image::Format;

/// The input is damage to a sample whose checksums are then set right, the same cut short, or all but an image's start.
pub fn check(format: Format, input: &[u8]) {
    let Some(([mode, low, high], rest)) = input.split_first_chunk() else { return };
    let length = usize::from(u16::from_le_bytes([*low, *high]));
    let mut image = samples::damaged(format, if mode % 3 == 2 { &[] } else { rest });
    match mode % 3 {
        0 => {}
        1 => image.truncate(length * 3),
        _ => drop(image.splice(image.len().min(length).., rest.iter().copied())),
    }
    // Writing takes a hundred times as long as reading.
    samples::check(format, image, *mode >= 250);
}
