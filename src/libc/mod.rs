//! What the loader assumes about the C library.

pub mod uclibc;
