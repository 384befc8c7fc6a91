//! Painted stacks, which show their deepest use. The loader and the crash library may paint the same one.

pub const PAINT: u32 = 0x5a5a_a5a5;
/// Frames are multiples of this. With less paint left, the stack pointer has been at the stack's end or beyond it.
pub const LEAST_ROOM: u32 = 16;
