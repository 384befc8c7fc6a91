//! A program and two libraries, started, opened, reloaded and closed.
#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| xtensa_fdpic_testkit::hostile::load(input));
