//! What the debug server is sent: packets, and the requests in them. It needs no seeds.
#![no_main]

#[path = "../../tests/host/protocol/hostile.rs"]
mod hostile;

libfuzzer_sys::fuzz_target!(|input: &[u8]| hostile::check(input));
