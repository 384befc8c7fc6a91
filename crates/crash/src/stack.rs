//! Where a thread's stack is, and whether it has overflowed. Nothing guards its end.

use xtensa_fdpic_abi::addr::{Addr, PAGE, Ram};
use xtensa_fdpic_abi::stack::{LEAST_ROOM, PAINT};
use xtensa_fdpic_abi::structure::Words;
use xtensa_fdpic_bare::maps::{self, Found};
use xtensa_fdpic_bare::raw::thread_pointer;
use xtensa_fdpic_bare::system::{self, thread_id};

use crate::memory::Own;

/// So many of the lowest bytes are painted.
const WATCHED: u32 = 256;
/// The kernel puts no more than this above the first stack pointer.
const ARGUMENT_PAGES: u32 = 40;
/// A stack pointer farther below its stack is taken to be on another one.
const DEEPEST_OVERFLOW: u32 = 1 << 20;
/// How far callers are sought on a stack whose end is not known.
const UNKNOWN_REACH: u32 = 8 << 10;

#[derive(Clone, Copy)]
pub struct FirstStack {
    pub thread: u32,
    bottom: Addr,
    /// Null if it was not found.
    top: Addr,
    is_painted: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Verdict {
    Unknown,
    Intact,
    Overflowed,
    /// The stack pointer is back within the stack, but something has written to its lowest bytes.
    OverflowedEarlier,
    /// The same, but these lowest bytes are as they were. A large frame may have stepped over them.
    CameWithin(u32),
}

pub struct Stack {
    pub bottom: Addr,
    pub top: Addr,
    pub verdict: Verdict,
}

fn watched_words(bottom: Addr) -> impl Iterator<Item = Addr> {
    (0..WATCHED / 4).map(move |index| bottom + 4 * index)
}

impl FirstStack {
    pub fn find(stack_pointer: Addr) -> Self {
        let bottom = system::stack_bottom();
        let mut tops = (1..=ARGUMENT_PAGES).map(|pages| stack_pointer.align_down(PAGE) + pages * PAGE);
        let top =
            tops.find(|top| system::knows_mapping(bottom, *top - bottom) == Some(true)).unwrap_or_default();
        let is_painted = !top.is_null() && stack_pointer > bottom + PAGE;
        if is_painted {
            watched_words(bottom).for_each(|address| Own.put(Ram::vouch(address.get()), PAINT));
        }
        Self { thread: thread_id(), bottom, top, is_painted }
    }

    /// The stack of the calling thread, which had this stack pointer.
    pub fn judge(&self, stack_pointer: Addr) -> Stack {
        let thread = thread_id();
        let is_first =
            thread == self.thread || (self.bottom..self.top).contains(&stack_pointer) && self.is_shared();
        let (bottom, top) = if is_first { (self.bottom, self.top) } else { later_stack(thread) };
        let verdict = if stack_pointer > top || bottom.max(stack_pointer) - stack_pointer > DEEPEST_OVERFLOW {
            return Stack {
                bottom,
                top: stack_pointer + UNKNOWN_REACH.min(!stack_pointer.get()),
                verdict: Verdict::Unknown,
            };
        } else if stack_pointer < bottom {
            Verdict::Overflowed
        } else if let Some(room) = self.least_room().filter(|_| is_first && stack_pointer >= bottom + WATCHED)
        {
            if room < LEAST_ROOM { Verdict::OverflowedEarlier } else { Verdict::CameWithin(room) }
        } else {
            Verdict::Intact
        };
        Stack { bottom, top, verdict }
    }

    /// `None` while the paint is whole.
    fn least_room(&self) -> Option<u32> {
        let spoilt =
            watched_words(self.bottom).find(|address| self.is_painted && Own.word(*address) != PAINT);
        spoilt.map(|address| address - self.bottom)
    }

    /// Whether the caller may be the child of a `vfork`, and not a thread that has run over into this stack.
    fn is_shared(&self) -> bool {
        system::process_id() != self.thread
    }
}

/// NPTL maps each stack by itself, with the thread's own data at its top.
fn later_stack(thread: u32) -> (Addr, Addr) {
    let thread_pointer = thread_pointer();
    match maps::find(thread, thread_pointer) {
        Found::Mapping(mapping) => (mapping.start, thread_pointer),
        _ => (Addr::NULL, Addr::NULL),
    }
}
