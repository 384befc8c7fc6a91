//! The loader's memory: records, small data segments and TLS blocks share pages.
//!
//! A block that crosses a page boundary has a mapping of its own. Any other comes from one list of free
//! blocks, sorted by address, none of which crosses a boundary; a page that becomes wholly free is unmapped.
//! Callers remember sizes, so blocks have no headers. A mapping is trimmed only as it is made, since the kernel that
//! has `fork` can later unmap it only whole.

use super::file::write_all;
use super::record::{Cell, chain, record};
use crate::addr::{Addr, NonNull, PAGE, Ram};
use crate::handles::Str;
use crate::platform::{Event, Platform};
use crate::texts::Text;

const GRAIN: u32 = 8;

record! {
    pub struct Heap {
        first_free: Option<FreeBlock<P>>,
        /// Bytes mapped from the kernel.
        pub mapped: u32,
    }
}

record! {
    pub struct FreeBlock {
        next: Option<FreeBlock<P>>,
        end: Ram,
    }
}

/// Unmaps, and warns if that fails in RAM. The kernel can lose its record of unaligned flash, which costs nothing.
pub fn give_back<P: Platform>(platform: P, mapping: Addr, size: u32) {
    if !platform.try_unmap(mapping.get(), size) && mapping.is_aligned(PAGE) {
        let warning = Str::constant(platform, Text::CannotUnmap);
        let _ = write_all(platform, 2, warning.start(), warning.len());
    }
}

impl<P: Platform> Heap<P> {
    /// Returns `size` bytes, not 0, of dirty memory at an address equal to `residue` modulo `alignment`.
    pub fn take(self, size: u32, alignment: u32, residue: u32) -> Option<NonNull<Ram>> {
        if self.platform.refuses_allocation() {
            return None;
        }
        let block = self.platform.on_free_list(|| self.first_fit(size, alignment, residue))?;
        self.platform.observe(Event::Taken { address: block.get().get(), size });
        Some(block)
    }

    fn first_fit(self, size: u32, alignment: u32, residue: u32) -> Option<NonNull<Ram>> {
        let mut link = self.first_free_cell();
        while let Some(block) = link.get() {
            let start = block.place() + (residue.wrapping_sub(block.place().get()) & (alignment - 1));
            let block_end = block.end();
            if start < block_end && size <= block_end - start {
                let mut next = block.next();
                let end = (start + size).align_up(GRAIN);
                if end != block_end {
                    next = Some(self.free_block(end, block_end, next));
                }
                if start.align_down(GRAIN) == block.place() {
                    link.set(next);
                } else {
                    self.free_block(block.place(), start.align_down(GRAIN), next);
                }
                return start.non_null();
            }
            link = block.next_cell();
        }
        self.take_new_pages(size, alignment, residue & (alignment - 1))
    }

    fn free_block(self, start: Ram, end: Ram, next: Option<FreeBlock<P>>) -> FreeBlock<P> {
        let block = FreeBlock::new(self.platform, start);
        block.set_end(end);
        block.set_next(next);
        block
    }

    #[inline(never)] // Spares the usual allocation its registers.
    fn take_new_pages(self, size: u32, alignment: u32, residue: u32) -> Option<NonNull<Ram>> {
        let needed = (residue % PAGE + size).wrapping_add(PAGE - 1) & !(PAGE - 1);
        let excess = (alignment - 1) & !(PAGE - 1);
        let mapping = Ram::vouch(self.platform.map_pages(needed + excess).ok()?);
        self.set_mapped(self.mapped() + needed + excess);
        let before = (residue & !(PAGE - 1)).wrapping_sub(mapping.get()) & excess;
        self.unmap(mapping + before + needed, excess - before);
        self.unmap(mapping, before);
        let start = mapping + before + residue % PAGE;
        if needed == PAGE {
            self.adopt_slack(start, size);
        }
        start.non_null()
    }

    fn unmap(self, start: Ram, size: u32) {
        if size != 0 {
            give_back(self.platform, start.into(), size);
            self.set_mapped(self.mapped() - size);
        }
    }

    /// Takes over what a block leaves unused of its first and last pages.
    pub fn adopt_slack(self, start: Ram, size: u32) {
        self.insert(start.align_down(PAGE), start.align_down(GRAIN));
        self.adopt_rest_of_page(start + size);
    }

    pub fn adopt_rest_of_page(self, from: Ram) {
        self.insert(from.align_up(GRAIN), from.align_up(PAGE));
    }

    /// A block from [`Heap::take`] that has since been kept as something to read.
    pub fn block_at(start: Addr) -> Ram {
        Ram::vouch(start.get())
    }

    /// Gives back a block. The null address is ignored.
    pub fn free(self, start: Ram, size: u32) {
        if start.is_null() {
            return;
        }
        self.platform.observe(Event::Freed { address: start.get(), size });
        if start.in_page() + size > PAGE {
            self.unmap(start.align_down(PAGE), (start + size).align_up(PAGE) - start.align_down(PAGE));
        } else {
            self.insert(start.align_down(GRAIN), (start + size).align_up(GRAIN));
        }
    }

    /// Adds a range within one page to the free list.
    fn insert(self, start: Ram, end: Ram) {
        if start != end {
            self.platform.observe(Event::Spare { start: start.get(), end: end.get() });
            self.platform.on_free_list(|| self.merge(start, end));
        }
    }

    fn merge(self, mut start: Ram, mut end: Ram) {
        let mut link: Cell<P, Option<FreeBlock<P>>> = self.first_free_cell();
        let mut next = link.get();
        while let Some(block) = next.filter(|block| block.place() < start) {
            next = block.next();
            if block.end() == start && !start.is_aligned(PAGE) {
                start = block.place();
                break;
            }
            link = block.next_cell();
        }
        if let Some(block) = next.filter(|block| block.place() == end && !end.is_aligned(PAGE)) {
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
        let blocks = chain(self.first_free_cell(), FreeBlock::next_cell);
        self.platform.on_free_list(|| blocks.map(|block| block.end() - block.place()).sum())
    }
}
