//! The reader of flash dumps.
#![no_main]

mod image;

libfuzzer_sys::fuzz_target!(|input: &[u8]| image::check(xtensa_fdpic_image::Format::FlashDump, input));
