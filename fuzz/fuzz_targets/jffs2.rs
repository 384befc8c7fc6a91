//! The reader of jffs2.
#![no_main]

mod image;

libfuzzer_sys::fuzz_target!(|input: &[u8]| image::check(xtensa_fdpic_image::Format::Jffs2, input));
