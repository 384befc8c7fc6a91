//! Following a function from where it stands to a return, to learn where that would lead.
//!
//! This needs neither the function's start nor any table, which a stripped file does not have.

use xtensa_fdpic_abi::addr::Addr;
use xtensa_fdpic_abi::instruction::{Instruction, sign_extended};
use xtensa_fdpic_abi::structure::Words;

use crate::memory::Own;
use crate::modules::Segment;

pub const SP: u32 = 1;
/// The stack pointer and the registers that a callee keeps.
pub const KEPT: u32 = 0xf002;
const LONGEST_PATH: u32 = 1500;

#[derive(Clone, Copy)]
pub struct Registers {
    pub values: [u32; 16],
    /// One bit for each value that can be trusted.
    pub known: u32,
}

impl Registers {
    pub fn get(&self, number: u32) -> Option<u32> {
        self.values.get(number as usize).copied().filter(|_| self.known >> number & 1 != 0)
    }

    pub fn set(&mut self, number: u32, value: Option<u32>) {
        if let Some(place) = self.values.get_mut(number as usize) {
            *place = value.unwrap_or(0);
            self.known = self.known & !(1 << number) | u32::from(value.is_some()) << number;
        }
    }

    fn add(&mut self, target: u32, source: u32, amount: Option<u32>) {
        self.set(target, self.get(source).zip(amount).map(|(value, amount)| value.wrapping_add(amount)));
    }
}

/// The part of the stack that holds something.
#[derive(Clone, Copy)]
pub struct Frames {
    pub start: Addr,
    pub end: Addr,
}

impl Frames {
    pub fn word(self, address: Addr) -> Option<u32> {
        ((self.start..self.end).contains(&address) && address.is_aligned(4)).then(|| Own.word(address))
    }
}

/// One way through the rest of a function.
pub struct Path<'a> {
    pub registers: Registers,
    text: &'a Segment,
    frames: Frames,
    /// Where on this path each register was first stored, and what it then held.
    places: [Addr; 16],
    stored: Registers,
    has_loaded_return: bool,
}

enum Next {
    Following,
    Jump(u32),
    Branch(u32),
    Return,
    Nowhere,
}

impl<'a> Path<'a> {
    pub fn new(text: &'a Segment, frames: Frames, registers: &Registers) -> Self {
        Self {
            registers: *registers,
            text,
            frames,
            places: [Addr::NULL; 16],
            stored: *registers,
            has_loaded_return: false,
        }
    }

    /// Returns whether a return was reached. `dice` decides each branch.
    pub fn follow(&mut self, mut pc: Addr, dice: &mut u32) -> bool {
        for _ in 0..LONGEST_PATH {
            let instruction = self.text.instruction(pc);
            *dice = dice.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
            pc = match self.execute(instruction, pc) {
                Next::Jump(offset) => pc + 4 + offset,
                Next::Branch(offset) if *dice >> 31 != 0 => pc + 4 + offset,
                Next::Following | Next::Branch(_) => pc + instruction.size(),
                Next::Return => return true,
                Next::Nowhere => break,
            };
        }
        false
    }

    fn execute(&mut self, it: Instruction, pc: Addr) -> Next {
        let (registers, t, s, r, byte) = (&mut self.registers, it.t(), it.s(), it.r(), it.last_byte());
        match it.op0() {
            _ if it.is_call() => registers.known &= KEPT,
            _ if it.is_break() => return Next::Nowhere,
            0 if byte == 0 && r == 0 => {
                // `ret`; or a `jx`, which is a tail call once the return address is back.
                return if t == 8 || t == 10 && self.has_loaded_return {
                    Next::Return
                } else {
                    Next::Nowhere
                };
            }
            0 => self.execute_register_form(t, s, r, byte),
            1 => registers.set(t, it.literal_offset().map(|offset| self.text.word(pc.align_up(4) + offset))),
            2 if r == 10 => registers.set(t, Some(sign_extended(s << 8 | byte, 12))),
            2 if r == 12 || r == 13 => registers.add(t, s, Some(sign_extended(byte, 8) << (8 * (r - 12)))),
            2 | 8 | 9 => self.move_word(it),
            6 if t & 3 == 0 => return Next::Jump(sign_extended(it.0 >> 6, 18)),
            6 if t & 3 == 1 => return Next::Branch(sign_extended(it.0 >> 12, 12)),
            // `loop`.
            6 if t == 7 && r >= 8 => {}
            6 | 7 => return Next::Branch(sign_extended(byte, 8)),
            10 => registers.add(r, s, registers.get(t)),
            11 => registers.add(r, s, Some(if t == 0 { u32::MAX } else { t })),
            12 if t >= 8 => return Next::Branch((t & 3) << 4 | r),
            12 => registers.set(s, Some((t << 4 | r).wrapping_sub(if t >= 6 { 128 } else { 0 }))),
            13 if r == 0 => registers.set(t, registers.get(s)),
            13 if t == 0 => return Next::Return,
            // Of floats and of the multiplier; `nop.n`.
            3 | 4 => {}
            13 if t == 3 => {}
            _ => return Next::Nowhere,
        }
        Next::Following
    }

    fn execute_register_form(&mut self, t: u32, s: u32, r: u32, opcodes: u32) {
        let registers = &mut self.registers;
        match opcodes {
            0x20 if s == t => registers.set(r, registers.get(s)),
            0x80 => registers.add(r, s, registers.get(t)),
            0xc0 => registers.add(r, s, registers.get(t).map(u32::wrapping_neg)),
            // `rsr`, `nsa` and `nsau`.
            0x03 => registers.set(t, None),
            0x40 if r >= 14 => registers.set(t, None),
            0x00 | 0x40 | 0x13 | 0xf3 => {}
            _ if opcodes & 15 <= 5 => registers.set(r, None),
            _ => {}
        }
    }

    fn move_word(&mut self, instruction: Instruction) {
        let (Some(access), register) = (instruction.access(), instruction.t()) else { return };
        let base = self.registers.get(access.base).filter(|_| access.size == 4);
        let address = base.map(|base| Addr::new(base) + access.offset);
        let Some(place) = self.places.get_mut(register as usize) else { return };
        if !access.is_store {
            let is_own = address == Some(*place);
            let value =
                if is_own { self.stored.get(register) } else { address.and_then(|it| self.frames.word(it)) };
            self.registers.set(register, value);
            self.has_loaded_return |= register == 0;
        } else if place.is_null() {
            *place = address.unwrap_or_default();
            self.stored.set(register, self.registers.get(register));
        }
    }
}
