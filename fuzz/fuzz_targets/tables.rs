//! A library's headers, dynamic section, and hash, version and relocation tables.
#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| xtensa_fdpic_testkit::hostile::tables(input));
