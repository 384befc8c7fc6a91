//! One thread's blocks.

use super::layout::Block;
use super::thread::{Slots, Thread};
use crate::addr::{NonNull, Ram};
use crate::arch::xtensa::tls::SLOTS_IN_GROUP;
use crate::handles::Linker;
use crate::memory::Memory;
use crate::platform::Platform;
use crate::process::Held;
use crate::support::Cell;

impl<P: Platform> Thread<P> {
    /// Where its pointer to `block` is kept. With `grows`, missing groups are added if there is memory.
    fn slot(self, held: Held, block: Block<P>, grows: bool) -> Option<NonNull<Ram>> {
        let (mut group, mut index) = (self.slots(), block.slot());
        while index >= SLOTS_IN_GROUP {
            if group.more().is_none() && grows {
                let added = block.object.linker().take_zeroed(held, Slots::<P>::SIZE)?;
                group.set_more(Some(Slots::new(self.platform, added.get())));
            }
            (group, index) = (group.more()?, index - SLOTS_IN_GROUP);
        }
        Some(P::known(group.place() + 4 + index * 4))
    }

    fn pointer_in(self, slot: NonNull<Ram>) -> Ram {
        Cell::at(self.platform, slot.get()).get()
    }

    /// Frees the groups that no slot below `used` is in.
    pub(super) fn trim_slots(self, linker: Linker<P>, held: Held, used: u32) {
        let (mut link, mut first_slot) = (self.slots().more_cell(), SLOTS_IN_GROUP);
        while let Some(group) = link.get() {
            if first_slot < used {
                (link, first_slot) = (group.more_cell(), first_slot + SLOTS_IN_GROUP);
            } else {
                link.set(group.more());
                linker.free(held, group.place(), Slots::<P>::SIZE);
            }
        }
    }

    /// Where this thread's copy of `block` is; null if it has none.
    pub fn copy_of(self, held: Held, block: Block<P>) -> Ram {
        if block.offset() != 0 {
            return self.pointer() + block.offset();
        }
        let slot = self.slot(held, block, false).filter(|_| block.module() != 0);
        slot.map_or(Ram::NULL, |slot| self.pointer_in(slot))
    }

    /// Gives this thread a copy of `block` with its initial contents. False if there is no memory.
    pub(super) fn provide(self, held: Held, block: Block<P>) -> bool {
        let (elf, mut copy) = (block.object.elf(), self.copy_of(held, block));
        if !block.object.is_permanent() {
            let Some(slot) = self.slot(held, block, true) else { return false };
            if copy.is_null() {
                let Some(taken) = block.object.linker().take(held, block.size(), block.alignment(), 0) else {
                    return false;
                };
                copy = taken.get();
            }
            self.platform.put(slot.get(), copy);
        }
        let size = if block.offset() != 0 { block.static_room() } else { block.size() };
        self.platform.put_copy(copy, elf.tls_image(), elf.tls_image_size());
        self.platform.put_zeros(copy + elf.tls_image_size(), size - elf.tls_image_size());
        true
    }

    pub(super) fn withdraw(self, held: Held, block: Block<P>) {
        if let Some(slot) = self.slot(held, block, false) {
            if block.offset() == 0 {
                block.object.free(held, self.pointer_in(slot), block.size());
            }
            self.platform.put(slot.get(), Ram::NULL);
        }
    }
}
