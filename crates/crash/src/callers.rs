//! Finding a function's caller, by three methods that are each less sure than the last.

use xtensa_fdpic_abi::addr::Addr;
use xtensa_fdpic_abi::instruction::WIDE;
use xtensa_fdpic_abi::structure::Words;

use crate::memory::Own;
use crate::modules::{Modules, Segment};
use crate::path::{Frames, KEPT, Path, Registers, SP};

const PATHS_TRIED: u32 = 24;
const LONGEST_FUNCTION: u32 = 4096;
const LONGEST_PROLOGUE: u32 = 48;
/// How far from the kernel's value a lost stack pointer is sought, and how many callers prove one.
const SEARCH_REACH: u32 = 4096;
const CALLERS_ENOUGH: usize = 32;
/// In the kernel's `struct rt_sigframe`, and in the `ucontext` there.
const FRAME_CONTEXT: u32 = 128;
const CONTEXT_PC: u32 = 20;
const CONTEXT_A0: u32 = 52;

#[derive(Clone)]
pub struct Frame {
    pub pc: Addr,
    pub registers: Registers,
    /// It was stopped by a signal, and `pc` is no return address.
    pub is_interrupted: bool,
    /// It was found by searching the stack, and may be left over from an earlier call.
    pub is_guess: bool,
}

impl Frame {
    pub fn interrupted(context: Addr) -> Self {
        let mut registers = Registers { values: [0; 16], known: 0 };
        (0..16).for_each(|number| registers.set(number, Some(Own.word(context + CONTEXT_A0 + 4 * number))));
        Self {
            pc: Addr::new(Own.word(context + CONTEXT_PC)),
            registers,
            is_interrupted: true,
            is_guess: false,
        }
    }

    pub fn stack_pointer(&self) -> Addr {
        Addr::new(self.registers.values[SP as usize])
    }

    fn set_stack_pointer(&mut self, pointer: Addr) {
        self.registers.set(SP, Some(pointer.get()));
    }

    pub fn is_signal_return(&self, modules: Modules) -> bool {
        !self.is_interrupted && modules.text_at(self.pc).is_some_and(|text| is_signal_return(&text, self.pc))
    }

    /// Takes the stack pointer from which the longest sound chain of callers leads.
    pub fn recover_stack_pointer(&mut self, modules: Modules, stack: Frames) {
        let given = self.stack_pointer().align_down(16);
        let (mut candidate, mut best) =
            ((given - SEARCH_REACH.min(given.get())).max(stack.start).align_down(16), (0, given));
        while candidate < stack.end.min(given + SEARCH_REACH.min(!given.get())) {
            let mut frame = self.clone();
            frame.set_stack_pointer(candidate);
            best = best.max((frame.chain_length(modules, stack.end), candidate));
            candidate += 16;
        }
        self.set_stack_pointer(if best.0 == 0 { given } else { best.1 });
    }

    /// How many callers there are; 0 unless they lead to the outermost, and each direct call is to its callee. Frames
    /// that are left over from earlier calls seldom do both.
    fn chain_length(&mut self, modules: Modules, stack_top: Addr) -> usize {
        for length in 0..CALLERS_ENOUGH {
            let callee = self.pc;
            if !self.unwind_surely(modules, stack_top) {
                let has_more =
                    self.search_stack(Frames { start: self.stack_pointer(), end: stack_top }, modules);
                return if has_more { 0 } else { length };
            }
            let call = self.pc - WIDE;
            let offset = modules.text_at(self.pc).and_then(|text| text.instruction(call).call_offset());
            if offset.is_some_and(|offset| callee - (call.align_down(4) + offset) > LONGEST_FUNCTION) {
                return 0;
            }
        }
        CALLERS_ENOUGH
    }

    /// Becomes its caller, if one is found below `stack_top`.
    pub fn unwind(&mut self, modules: Modules, stack_top: Addr) -> bool {
        self.is_guess = !self.unwind_surely(modules, stack_top);
        !self.is_guess || self.search_stack(Frames { start: self.stack_pointer(), end: stack_top }, modules)
    }

    fn unwind_surely(&mut self, modules: Modules, stack_top: Addr) -> bool {
        let frames = Frames { start: self.stack_pointer(), end: stack_top };
        if self.is_signal_return(modules) {
            let is_whole = frames.word(frames.start + FRAME_CONTEXT + CONTEXT_A0 + 4 * 15).is_some();
            if is_whole {
                *self = Self::interrupted(frames.start + FRAME_CONTEXT);
            }
            return is_whole;
        }
        let is_found = match modules.text_at(self.pc) {
            Some(text) => {
                self.follow_to_return(&text, frames, modules) || self.read_prologue(&text, frames, modules)
            }
            None => {
                self.is_interrupted
                    && self.return_to(Addr::new(self.registers.values[0]), frames.start, modules)
            }
        };
        self.is_interrupted = false;
        self.registers.known &= KEPT;
        is_found
    }

    /// Fails unless `address` follows a call.
    fn return_to(&mut self, address: Addr, stack_pointer: Addr, modules: Modules) -> bool {
        let follows_call =
            |text: Segment| text.instruction(address - WIDE).is_call() || is_signal_return(&text, address);
        // Only the function that was interrupted can be without a frame.
        let has_moved = stack_pointer > self.stack_pointer()
            || self.is_interrupted && stack_pointer == self.stack_pointer();
        let is_likely =
            has_moved && stack_pointer.is_aligned(16) && modules.text_at(address).is_some_and(follows_call);
        if is_likely {
            self.pc = address;
            self.set_stack_pointer(stack_pointer);
        }
        is_likely
    }

    fn follow_to_return(&mut self, text: &Segment, frames: Frames, modules: Modules) -> bool {
        let mut dice = 0;
        (0..PATHS_TRIED).any(|_| {
            let mut path = Path::new(text, frames, &self.registers);
            let end = if path.follow(self.pc, &mut dice) {
                path.registers.get(0).zip(path.registers.get(SP))
            } else {
                None
            };
            let is_found = end.is_some_and(|(address, stack)| {
                Addr::new(stack) <= frames.end
                    && self.return_to(Addr::new(address), Addr::new(stack), modules)
            });
            if is_found {
                self.registers = path.registers;
            }
            is_found
        })
    }

    /// For a function that never returns: takes the last `addi sp, sp, -N` before `pc` for its start.
    fn read_prologue(&mut self, text: &Segment, frames: Frames, modules: Modules) -> bool {
        let mut earlier = (1..LONGEST_FUNCTION).map(|distance| self.pc - distance);
        let start = earlier.find(|address| text.instruction(*address).frame_size().is_some());
        let saved = start.and_then(|start| {
            let mut all =
                (0..LONGEST_PROLOGUE.min(self.pc - start)).map(|offset| text.instruction(start + offset));
            let store = all.find_map(|it| {
                it.access().filter(|access| access.is_store && access.base == SP && it.t() == 0)
            })?;
            frames.word(frames.start + store.offset).map(Addr::new)
        });
        // A function without a frame has taken its neighbour's start, and still has its return address.
        let (link, start) = (Addr::new(self.registers.values[0]), start.unwrap_or(self.pc));
        if self.is_interrupted && saved != Some(link) && !(start..=self.pc).contains(&link) {
            return self.return_to(link, frames.start, modules);
        }
        self.registers.known = 1 << SP;
        let size = text.instruction(start).frame_size().unwrap_or(0);
        saved.is_some_and(|address| self.return_to(address, frames.start + size, modules))
    }

    /// A return address is kept at the top of its frame.
    fn search_stack(&mut self, frames: Frames, modules: Modules) -> bool {
        self.registers.known = 1 << SP;
        let mut top = frames.start.align_down(16);
        while let Some(word) = frames.word(top + 12) {
            top += 16;
            if self.return_to(Addr::new(word), top, modules) {
                return true;
            }
        }
        false
    }
}

fn is_signal_return(text: &Segment, address: Addr) -> bool {
    text.instruction(address).starts_signal_return() && text.instruction(address + WIDE).is_syscall()
}
