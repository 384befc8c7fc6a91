//! What depends on the processor and on its ABI.

pub mod xtensa;
