//! Start plans.
#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| xtensa_fdpic_testkit::hostile::plans(input));
