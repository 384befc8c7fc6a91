//! Tests of the FDPIC patch for binutils: each assembles and links a few lines and reads the result.

mod addresses;
mod linked;
mod tls;
