//! Registers, by the numbers of two kinds of gdb at once. Nothing in the protocol tells which has connected.
//!
//! | Register | `toolchain/build-gdb` | The ESP32-S3's overlay |
//! |---|---|---|
//! | `pc` | 0 | 0 |
//! | `ar0` to `ar15` | 1 to 16 | 1 to 16 |
//! | `lbeg`, `lend`, `lcount`, `sar` | 33 to 36 | 65 to 68 |
//! | `windowbase`, `windowstart` | 38, 39 | 69, 70 |
//! | `ps`, `threadptr` | 42, 43 | 73, 74 |
//! | `a0` to `a15` | 45 to 60 | 212 to 227 |
//!
//! The two never clash. The first gdb asks for nothing above 60. To the second, 33 to 60 are `ar32` to `ar59`, which
//! the call0 ABI does not use; it finds the reply to `g` short, and asks for each of the rest with `p`.

/// One that the kernel keeps for any call0 core.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Register {
    Pc,
    /// `a0` to `a15`. The window never moves, so these are also `ar0` to `ar15`.
    General(u32),
    LoopBegin,
    LoopEnd,
    LoopCount,
    ShiftAmount,
    WindowBase,
    WindowStart,
    Status,
    ThreadPointer,
}

impl Register {
    pub const PC: u32 = 0;
    /// In the first numbering.
    pub const A0: u32 = 45;
    /// How many the reply to `g` has. A longer one is an error to the first gdb, as is a higher number in a stop reply.
    pub const SENT_TOGETHER: u32 = 61;

    pub fn numbered(number: u32) -> Option<Self> {
        Some(match number {
            Self::PC => Self::Pc,
            1..=16 => Self::General(number - 1),
            Self::A0..Self::SENT_TOGETHER => Self::General(number - Self::A0),
            212..=227 => Self::General(number - 212),
            33 | 65 => Self::LoopBegin,
            34 | 66 => Self::LoopEnd,
            35 | 67 => Self::LoopCount,
            36 | 68 => Self::ShiftAmount,
            38 | 69 => Self::WindowBase,
            39 | 70 => Self::WindowStart,
            42 | 73 => Self::Status,
            43 | 74 => Self::ThreadPointer,
            _ => return None,
        })
    }
}
