//! Following a function from where it stands to a return, to learn where that would lead.
//!
//! This needs neither the function's start nor any table, which a stripped file does not have.

use xtensa_fdpic_abi::addr::Addr;
use xtensa_fdpic_abi::effect::Effect;
use xtensa_fdpic_abi::instruction::{Access, Instruction};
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

    fn execute(&mut self, instruction: Instruction, pc: Addr) -> Next {
        let registers = &mut self.registers;
        match instruction.effect() {
            Effect::Call(_) | Effect::CallThrough(_) => registers.known &= KEPT,
            Effect::Jump(offset) => return Next::Jump(offset),
            Effect::Branch(offset) => return Next::Branch(offset),
            Effect::Return => return Next::Return,
            // A tail call, once the return address is back.
            Effect::JumpThrough(_) if self.has_loaded_return => return Next::Return,
            Effect::JumpThrough(_) | Effect::Stop => return Next::Nowhere,
            Effect::Literal { target, offset } => {
                registers.set(target, Some(self.text.word(pc.align_up(4) + offset)))
            }
            Effect::Constant { target, value } => registers.set(target, Some(value)),
            Effect::AddConstant { target, source, amount } => registers.add(target, source, Some(amount)),
            Effect::Add { target, left, right } => registers.add(target, left, registers.get(right)),
            Effect::Subtract { target, left, right } => {
                registers.add(target, left, registers.get(right).map(u32::wrapping_neg))
            }
            Effect::Index { target, .. } | Effect::Change(target) => registers.set(target, None),
            Effect::Transfer { register, access } => self.move_word(register, access),
            Effect::Nothing => {}
        }
        Next::Following
    }

    fn move_word(&mut self, register: u32, access: Access) {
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
