//! The loader's memory: records, small data segments and TLS blocks share pages.
//!
//! A block that crosses a page boundary has a mapping of its own. Any other comes from one list of free
//! blocks, sorted by address, none of which crosses a boundary; a page that becomes wholly free is unmapped.
//! Callers remember sizes, so blocks have no headers.

use core::num::NonZeroU32;

use super::{Cell, Str, record, round_up, write_all};
use crate::platform::{Event, PAGE};
use crate::{Platform, Text};

const GRAIN: u32 = 8;

record! {
    pub struct Heap {
        first_free: Option<FreeBlock<P>>,
        /// Bytes mapped from the kernel.
        pub mapped: u32,
        /// Non-zero while a signal handler has interrupted the loader, perhaps in the middle of a change.
        pub(crate) interruptions: u32,
    }
}

record! {
    pub struct FreeBlock {
        next: Option<FreeBlock<P>>,
        end: u32,
    }
}

/// Unmaps, and warns if that fails in RAM. The kernel can lose its record of unaligned flash, which costs nothing.
#[inline(never)]
pub fn give_back<P: Platform>(platform: P, address: u32, size: u32) {
    if !platform.try_unmap(address, size) && address.is_multiple_of(PAGE) {
        let warning = Str::constant(platform, Text::CannotUnmap);
        let _ = write_all(platform, 2, warning.address(), warning.len());
    }
}

impl<P: Platform> Heap<P> {
    /// Returns `size` bytes, not 0, of dirty memory at an address equal to `residue` modulo `alignment`.
    #[inline(never)]
    pub fn take(self, size: u32, alignment: u32, residue: u32) -> Option<NonZeroU32> {
        if self.interruptions() != 0 || self.platform.refuses_allocation() {
            return None;
        }
        let address = self.platform.on_free_list(|| self.first_fit(size, alignment, residue))?;
        self.platform.observe(Event::Taken { address: address.get(), size });
        Some(address)
    }

    #[inline(always)]
    fn first_fit(self, size: u32, alignment: u32, residue: u32) -> Option<NonZeroU32> {
        let mut link = self.first_free_cell();
        while let Some(block) = link.get() {
            let address = block.address() + (residue.wrapping_sub(block.address()) & (alignment - 1));
            let block_end = block.end();
            if address < block_end && size <= block_end - address {
                let mut next = block.next();
                let end = round_up(address + size, GRAIN);
                if end != block_end {
                    next = Some(self.free_block(end, block_end, next));
                }
                if address & !(GRAIN - 1) == block.address() {
                    link.set(next);
                } else {
                    self.free_block(block.address(), address & !(GRAIN - 1), next);
                }
                return NonZeroU32::new(address);
            }
            link = block.next_cell();
        }
        self.take_new_pages(size, alignment, residue & (alignment - 1))
    }

    #[inline(always)]
    fn free_block(self, start: u32, end: u32, next: Option<FreeBlock<P>>) -> FreeBlock<P> {
        let block = FreeBlock::at(self.platform, start);
        block.set_end(end);
        block.set_next(next);
        block
    }

    #[inline(never)]
    fn take_new_pages(self, size: u32, alignment: u32, residue: u32) -> Option<NonZeroU32> {
        let needed = round_up(residue % PAGE + size, PAGE);
        let excess = (alignment - 1) & !(PAGE - 1);
        let mapping = self.platform.map_pages(needed + excess).ok()?;
        self.set_mapped(self.mapped() + needed + excess);
        let before = (residue & !(PAGE - 1)).wrapping_sub(mapping) & excess;
        self.unmap(mapping + before + needed, excess - before);
        self.unmap(mapping, before);
        let address = mapping + before + residue % PAGE;
        if needed == PAGE {
            self.adopt_slack(address, size);
        }
        NonZeroU32::new(address)
    }

    #[inline(never)]
    fn unmap(self, address: u32, size: u32) {
        if size != 0 {
            give_back(self.platform, address, size);
            self.set_mapped(self.mapped() - size);
        }
    }

    /// Takes over what a block leaves unused of its first and last pages.
    #[inline(never)]
    pub fn adopt_slack(self, address: u32, size: u32) {
        self.insert(address & !(PAGE - 1), address & !(GRAIN - 1));
        self.insert(round_up(address + size, GRAIN), round_up(address + size, PAGE));
    }

    /// Gives back a block. The null address is ignored.
    #[inline(never)]
    pub fn free(self, address: u32, size: u32) {
        if address == 0 {
            return;
        }
        self.platform.observe(Event::Freed { address, size });
        if address % PAGE + size > PAGE {
            self.unmap(address & !(PAGE - 1), round_up(address % PAGE + size, PAGE));
        } else {
            self.insert(address & !(GRAIN - 1), round_up(address + size, GRAIN));
        }
    }

    /// Adds a range within one page to the free list.
    #[inline(never)]
    pub fn insert(self, start: u32, end: u32) {
        if start != end {
            self.platform.observe(Event::Spare { start, end });
            self.platform.on_free_list(|| self.merge(start, end));
        }
    }

    #[inline(always)]
    fn merge(self, mut start: u32, mut end: u32) {
        let mut link: Cell<P, Option<FreeBlock<P>>> = self.first_free_cell();
        let mut next = link.get();
        while let Some(block) = next.filter(|block| block.address() < start) {
            next = block.next();
            if block.end() == start && !start.is_multiple_of(PAGE) {
                start = block.address();
                break;
            }
            link = block.next_cell();
        }
        if let Some(block) = next.filter(|block| block.address() == end && !end.is_multiple_of(PAGE)) {
            (end, next) = (block.end(), block.next());
        }
        if end - start == PAGE {
            link.set(next);
            self.unmap(start, PAGE);
        } else {
            link.set(Some(self.free_block(start, end, next)));
        }
    }

    /// The bytes on the free list.
    pub fn spare(self) -> u32 {
        let blocks = super::chain(self.first_free_cell(), FreeBlock::next_cell);
        self.platform.on_free_list(|| blocks.map(|block| block.end() - block.address()).sum())
    }
}
