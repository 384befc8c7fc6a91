//! The fields of an instruction, and the few kinds that matter here.

use crate::numbers::__NR_rt_sigreturn;

/// `break.n`, which is no longer than any instruction.
pub const BREAK: [u8; 2] = [0x2d, 0xf0];
/// The size of all but the narrow ones.
pub const WIDE: u32 = 3;

/// `movi.n a2, value` and `ret.n`, for a value below 16.
pub fn function_returning(value: u32) -> u32 {
    0xf00d_020c | value << 12
}

/// Three bytes of code, of which a narrow instruction has two. A fourth is ignored.
#[derive(Clone, Copy)]
pub struct Instruction(pub u32);

/// What a load or store touches: `size` bytes, at `offset` from the register `base`.
#[derive(Clone, Copy)]
pub struct Access {
    pub base: u32,
    pub offset: u32,
    pub size: u32,
    pub is_store: bool,
}

pub fn sign_extended(value: u32, bits: u32) -> u32 {
    ((value << (32 - bits)) as i32 >> (32 - bits)) as u32
}

impl Instruction {
    pub fn op0(self) -> u32 {
        self.0 & 15
    }

    pub fn t(self) -> u32 {
        self.0 >> 4 & 15
    }

    pub fn s(self) -> u32 {
        self.0 >> 8 & 15
    }

    pub fn r(self) -> u32 {
        self.0 >> 12 & 15
    }

    /// An immediate value, or the two further opcodes.
    pub fn last_byte(self) -> u32 {
        self.0 >> 16 & 0xff
    }

    pub fn size(self) -> u32 {
        if self.op0() >= 8 { 2 } else { WIDE }
    }

    pub fn is_syscall(self) -> bool {
        self.0 & 0xff_ffff == 0x5000
    }

    pub fn is_break(self) -> bool {
        self.0 & 0xff_f00f == 0x4000 || self.0 & 0xf0ff == 0xf02d
    }

    /// `call0` or `callx0`.
    pub fn is_call(self) -> bool {
        self.call_offset().is_some() || self.0 & 0xff_f0ff == 0xc0
    }

    /// `movi a2, __NR_rt_sigreturn`.
    pub fn starts_signal_return(self) -> bool {
        self.0 & 0xff_ffff == __NR_rt_sigreturn << 16 | 0xa022
    }

    /// `addi sp, sp, -N`, for a multiple of 16: returns N.
    pub fn frame_size(self) -> Option<u32> {
        (self.0 & 0x8f_ffff == 0x80_c112).then(|| 0x100 - self.last_byte())
    }

    /// For an `l32r`: the distance to its literal, from its own address rounded up to a word.
    pub fn literal_offset(self) -> Option<u32> {
        (self.op0() == 1).then_some((self.0 >> 8 | 0xffff_0000) << 2)
    }

    /// For a `call0`: the distance to its target, from its own address rounded down to a word.
    pub fn call_offset(self) -> Option<u32> {
        (self.0 & 0x3f == 5).then(|| sign_extended(self.0 >> 6, 18).wrapping_add(1) << 2)
    }

    pub fn access(self) -> Option<Access> {
        let (scaled, size, is_store) = match (self.op0(), self.r()) {
            (8 | 9, words) => (words, 4, self.op0() == 9),
            (2, kind @ (0..=2 | 4..=6)) => (self.last_byte(), 1 << (kind & 3), kind >= 4),
            // l16si; l32ai, s32c1i and s32ri; a float's load and store.
            (2, 9) => (self.last_byte(), 2, false),
            (2, kind @ (11 | 14 | 15)) => (self.last_byte(), 4, kind != 11),
            (3, kind @ (0 | 4)) => (self.last_byte(), 4, kind == 4),
            _ => return None,
        };
        Some(Access { base: self.s(), offset: scaled * size, size, is_store })
    }
}
