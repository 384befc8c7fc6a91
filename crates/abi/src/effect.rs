//! What an instruction does, as far as those who follow code must know: the crash library and the stack check.

use crate::instruction::{Access, Instruction, sign_extended};

/// Registers are by number. The offset of a jump or a branch is from four bytes after the instruction.
#[derive(Clone, Copy)]
pub enum Effect {
    /// See [`Instruction::call_offset`].
    Call(u32),
    CallThrough(u32),
    Jump(u32),
    JumpThrough(u32),
    Branch(u32),
    Return,
    /// A trap, or nothing that a compiler writes.
    Stop,
    /// See [`Instruction::literal_offset`].
    Literal {
        target: u32,
        offset: u32,
    },
    Constant {
        target: u32,
        value: u32,
    },
    /// Also a plain move.
    AddConstant {
        target: u32,
        source: u32,
        amount: u32,
    },
    Add {
        target: u32,
        left: u32,
        right: u32,
    },
    Subtract {
        target: u32,
        left: u32,
        right: u32,
    },
    /// `addx4`, by which a table of words is read.
    Index {
        target: u32,
        table: u32,
    },
    Transfer {
        register: u32,
        access: Access,
    },
    /// It sets this register in some other way.
    Change(u32),
    Nothing,
}

impl Instruction {
    pub fn effect(self) -> Effect {
        let (t, s, r, byte) = (self.t(), self.s(), self.r(), self.last_byte());
        if let Some(offset) = self.call_offset() {
            return Effect::Call(offset);
        } else if let Some(offset) = self.literal_offset() {
            return Effect::Literal { target: t, offset };
        }
        match self.op0() {
            _ if self.is_break() => Effect::Stop,
            0 => self.register_effect(),
            2 if r == 10 => Effect::Constant { target: t, value: sign_extended(s << 8 | byte, 12) },
            2 if r == 12 || r == 13 => {
                Effect::AddConstant { target: t, source: s, amount: sign_extended(byte, 8) << (8 * (r - 12)) }
            }
            2 | 8 | 9 => {
                self.access().map_or(Effect::Nothing, |access| Effect::Transfer { register: t, access })
            }
            6 if t & 3 == 0 => Effect::Jump(sign_extended(self.0 >> 6, 18)),
            6 if t & 3 == 1 => Effect::Branch(sign_extended(self.0 >> 12, 12)),
            // `entry`, which only windowed code has; `loop`.
            6 if t == 3 => Effect::Stop,
            6 if t == 7 && r >= 8 => Effect::Nothing,
            6 | 7 => Effect::Branch(sign_extended(byte, 8)),
            10 => Effect::Add { target: r, left: s, right: t },
            11 => Effect::AddConstant { target: r, source: s, amount: if t == 0 { u32::MAX } else { t } },
            12 if t >= 8 => Effect::Branch((t & 3) << 4 | r),
            12 => {
                Effect::Constant { target: s, value: (t << 4 | r).wrapping_sub(if t >= 6 { 128 } else { 0 }) }
            }
            13 if r == 0 => Effect::AddConstant { target: t, source: s, amount: 0 },
            13 if t == 0 => Effect::Return,
            // Of floats and of the multiplier; `nop.n`.
            3 | 4 => Effect::Nothing,
            13 if t == 3 => Effect::Nothing,
            _ => Effect::Stop,
        }
    }

    fn register_effect(self) -> Effect {
        let (t, s, r) = (self.t(), self.s(), self.r());
        match self.last_byte() {
            0x00 if r == 0 => match t {
                8 => Effect::Return,
                10 => Effect::JumpThrough(s),
                12 => Effect::CallThrough(s),
                _ => Effect::Stop,
            },
            0x20 if s == t => Effect::AddConstant { target: r, source: s, amount: 0 },
            0x80 => Effect::Add { target: r, left: s, right: t },
            0xa0 => Effect::Index { target: r, table: t },
            0xc0 => Effect::Subtract { target: r, left: s, right: t },
            // `rsr`, `nsa` and `nsau`.
            0x03 => Effect::Change(t),
            0x40 if r >= 14 => Effect::Change(t),
            0x00 | 0x40 | 0x13 | 0xf3 => Effect::Nothing,
            opcodes if opcodes & 15 <= 5 => Effect::Change(r),
            _ => Effect::Nothing,
        }
    }
}
