//! The readers of partition tables in CSV, and of Intel HEX.
#![no_main]

#[path = "../../tests/host/images/samples.rs"]
#[allow(dead_code)]
mod samples;

libfuzzer_sys::fuzz_target!(|input: &[u8]| samples::check_texts(input));
