//! Breakpoints and watchpoints.
//!
//! A breakpoint is patched into text that is the process's own. Any other point takes one of the core's registers.
//! When those run out, threads are single-stepped and each instruction is compared with the list.

use xtensa_fdpic_abi::addr::Addr;
use xtensa_fdpic_abi::instruction::{BREAK, Instruction};
use xtensa_fdpic_abi::structure::Words;
use xtensa_fdpic_remote::{Point, PointKind};

use crate::hardware::Slots;
use crate::memory::{Memory, Range};
use crate::tracee::Tracee;

const MOST_POINTS: usize = 128;

struct Entry {
    /// Its size is 0 in a free entry.
    point: Point,
    /// Where the kernel knows the patch to be; null without one.
    place: Addr,
    original: [u8; 2],
}

impl Entry {
    fn is_code(&self) -> bool {
        matches!(self.point.kind, PointKind::Code | PointKind::HardwareCode)
    }

    fn address(&self) -> Addr {
        Addr::new(self.point.address)
    }

    fn is_patch(&self) -> bool {
        !self.place.is_null()
    }

    fn lay(&mut self, memory: &mut Memory) {
        let is_read = self.is_patch() && memory.read(self.place, &mut self.original) == BREAK.len();
        if !is_read || !memory.write_code(self.place, &BREAK) {
            self.place = Addr::NULL;
        }
    }

    /// gdb does not remove the breakpoints of a module that has gone, so its memory may have another use by now.
    /// Such an entry is forgotten, or it would be laid there again.
    fn lift(&mut self, memory: &mut Memory) {
        if self.is_patch() && ((&*memory).word(self.place) as u16).to_le_bytes() == BREAK {
            memory.write_code(self.place, &self.original);
        } else if self.is_patch() {
            self.forget();
        }
    }

    fn forget(&mut self) {
        (self.point.size, self.place) = (0, Addr::NULL);
    }

    fn free(&mut self, memory: &mut Memory) {
        self.lift(memory);
        self.forget();
    }
}

pub struct Breakpoints {
    /// The registers that can be used: see [`crate::hardware::available`].
    pub hardware: u32,
    /// Where gdb learns of new libraries, after an attach. A breakpoint there is needed only while one is loaded.
    pub loader_hook: Addr,
    /// No entry from this one on is in use.
    count: usize,
    entries: [Entry; MOST_POINTS],
}

impl Breakpoints {
    fn used(&self) -> impl Iterator<Item = &Entry> {
        self.entries.iter().take(self.count).filter(|entry| entry.point.size != 0)
    }

    fn used_mut(&mut self) -> impl Iterator<Item = &mut Entry> {
        self.entries.iter_mut().take(self.count).filter(|entry| entry.point.size != 0)
    }

    /// Fails if the list is full, or if the process has no such code.
    pub fn insert(&mut self, point: Point, memory: &mut Memory) -> bool {
        self.remove(point, memory);
        let mut new = Entry { point, place: Addr::NULL, original: [0; 2] };
        if new.is_code() {
            let Some(place) = memory.locate(new.address()) else { return false };
            let is_clear =
                self.used().all(|other| other.place.get().abs_diff(place.get()) >= BREAK.len() as u32);
            // With two buses, what the kernel knows by its own address is flash, or no code.
            let can_run = memory.buses.distance == 0 || place < new.address();
            // Without hardware, a patch is the only fast way to do what `hbreak` asks.
            let may_patch = (point.kind == PointKind::Code || self.hardware == 0) && is_clear && can_run;
            if may_patch && memory.is_private(place, BREAK.len() as u32) == Some(true) {
                new.place = place;
            }
        }
        let Some((index, free)) =
            self.entries.iter_mut().enumerate().find(|(_, entry)| entry.point.size == 0)
        else {
            return false;
        };
        new.lay(memory);
        *free = new;
        self.count = self.count.max(index + 1);
        true
    }

    pub fn remove(&mut self, point: Point, memory: &mut Memory) {
        self.used_mut().filter(|entry| entry.point == point).for_each(|entry| entry.free(memory));
    }

    pub fn forget_within(&mut self, unmapped: Range, memory: &mut Memory) {
        let is_inside = |entry: &&mut Entry| {
            entry.is_code() && (unmapped.contains(entry.address()) || unmapped.contains(entry.place))
        };
        self.used_mut().filter(is_inside).for_each(|entry| entry.free(memory));
    }

    pub fn clear(&mut self, memory: &mut Memory) {
        self.used_mut().for_each(|entry| entry.free(memory));
    }

    /// Takes the patches out, until [`Breakpoints::lay`].
    pub fn lift(&mut self, memory: &mut Memory) {
        self.used_mut().for_each(|entry| entry.lift(memory));
    }

    pub fn lay(&mut self, memory: &mut Memory) {
        self.used_mut().for_each(|entry| entry.lay(memory));
    }

    /// Puts the original bytes in what was read from `address`.
    pub fn hide(&self, address: Addr, bytes: &mut [u8]) {
        for entry in self.used().filter(|entry| entry.is_patch()) {
            for (offset, original) in (0..).zip(entry.original) {
                let index = entry.address() + offset - address;
                if let Some(byte) = bytes.get_mut(index as usize) {
                    *byte = original;
                }
            }
        }
    }

    pub fn is_at(&self, pc: Addr) -> bool {
        self.used().any(|entry| entry.is_code() && entry.address() == pc)
    }

    /// Gives the points without a patch a register each. If one is left over, it is returned, and none gets any.
    pub fn plan(&self, is_loading: bool, slots: &mut Slots) -> Option<&Point> {
        let is_needed =
            |entry: &&Entry| !entry.is_patch() && (is_loading || entry.address() != self.loader_hook);
        let left_over =
            self.used().filter(is_needed).find(|entry| !slots.assign(&entry.point, self.hardware))?;
        *slots = Slots::default();
        Some(&left_over.point)
    }

    /// The watched address that `thread` will touch when it runs `instruction`.
    pub fn watched_by(&self, instruction: Instruction, thread: Tracee) -> Option<Addr> {
        let access = instruction.access()?;
        let kind = if access.is_store { PointKind::Write } else { PointKind::Read };
        let is_touched = |point: &&Point| {
            (point.kind == kind || point.kind == PointKind::Access)
                && Range { start: thread.address(access.base) + access.offset, size: access.size }
                    .overlaps(Range { start: Addr::new(point.address), size: point.size })
        };
        self.used().map(|entry| &entry.point).find(is_touched).map(|point| Addr::new(point.address))
    }
}
