//! An ESP32's partition table, as it lies in flash and as people write it.
//!
//! The crate `esp-idf-part` would read both, but it panics on a subtype or a flag that it does not know.

pub(crate) mod binary;
pub(crate) mod partition;
pub(crate) mod text;
