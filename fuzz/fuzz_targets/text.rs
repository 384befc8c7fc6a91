//! The environment, the command line, search paths and `/etc/ld.so.preload`.
#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| xtensa_fdpic_testkit::hostile::text(input));
