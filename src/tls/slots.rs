//! Each thread's pointers to the blocks of opened objects. They come in linked groups that never move, because
//! the thread reads them without a lock.

use super::Thread;
use crate::support::{Cell, record};
use crate::{Linker, Object, Platform, Result, State, Text};

/// asm/resolvers.S knows this too.
const GROUP: u32 = 8;

record! {
    pub struct Slots {
        more: Option<Slots<P>>,
    }
    areas {
        blocks[GROUP * 4],
    }
}

impl<P: Platform> Thread<P> {
    #[inline(always)]
    fn slots(self) -> Slots<P> {
        Slots::at(self.platform, self.first_slots())
    }

    /// The cell for a slot. With `grows`, missing groups are added if there is memory.
    #[inline(never)]
    fn slot(self, linker: Linker<P>, mut index: u32, grows: bool) -> Option<core::num::NonZeroU32> {
        let mut group = self.slots();
        while index >= GROUP {
            if group.more().is_none() && grows {
                let added = linker.heap().take(Slots::<P>::SIZE, 8, 0)?.get();
                self.platform.clear(added, Slots::<P>::SIZE);
                group.set_more(Some(Slots::at(self.platform, added)));
            }
            (group, index) = (group.more()?, index - GROUP);
        }
        Some(P::non_null(group.blocks() + index * 4))
    }

    /// Frees the groups that no slot below `used` is in.
    #[inline(never)]
    pub(super) fn trim_slots(self, linker: Linker<P>, used: u32) {
        let (mut link, mut first_slot) = (self.slots().more_cell(), GROUP);
        while let Some(group) = link.get() {
            if first_slot < used {
                (link, first_slot) = (group.more_cell(), first_slot + GROUP);
            } else {
                link.set(group.more());
                linker.heap().free(group.address(), Slots::<P>::SIZE);
            }
        }
    }

    /// Where this thread's block of `object` is; 0 if it has none.
    #[inline(never)]
    pub(crate) fn block(self, object: Object<P>) -> u32 {
        if object.tls_offset() != 0 {
            return self.pointer() + object.tls_offset();
        }
        let slot = self.slot(object.linker(), object.tls_slot(), false).filter(|_| object.tls_module() != 0);
        slot.map_or(0, |slot| self.platform.load(slot.get()))
    }

    /// Gives this thread a block of `object` with its initial contents. False if there is no memory.
    #[inline(never)]
    pub(super) fn provide(self, object: Object<P>) -> bool {
        let (linker, mut block) = (object.linker(), self.block(object));
        if !object.is(State::PERMANENT) {
            let Some(slot) = self.slot(linker, object.tls_slot(), true) else { return false };
            if block == 0 {
                let Some(taken) = linker.heap().take(object.tls_size(), object.tls_alignment(), 0) else {
                    return false;
                };
                block = taken.get();
            }
            Cell::<P, u32>::at(self.platform, slot.get()).set(block);
        }
        let size = object.tls_size() + if object.tls_offset() != 0 { object.tls_alignment() } else { 0 };
        self.platform.copy(block, object.tls_image(), object.tls_image_size());
        self.platform.clear(block + object.tls_image_size(), size - object.tls_image_size());
        true
    }

    #[inline(never)]
    pub(super) fn withdraw(self, object: Object<P>) {
        if let Some(slot) = self.slot(object.linker(), object.tls_slot(), false) {
            if object.tls_offset() == 0 {
                object.free(self.platform.load(slot.get()), object.tls_size());
            }
            self.platform.store(slot.get(), 0);
        }
    }
}

impl<P: Platform> Object<P> {
    /// Gives every thread a block, once the image has been relocated.
    #[inline(never)]
    pub(crate) fn install_tls(self) -> Result<()> {
        match self.tls_module() == 0 || self.linker().all_threads().all(|thread| thread.provide(self)) {
            true => Ok(()),
            false => Err(self.fail_with(Text::NoMemory, self.tls_size(), 0)),
        }
    }

    #[inline(never)]
    pub(crate) fn release_tls(self) {
        if self.tls_module() == 0 {
            return;
        }
        let linker = self.linker();
        self.set_tls_module(0);
        linker.set_tls_free_slot(linker.tls_free_slot().min(self.tls_slot()));
        let last_module = linker.objects().map(Object::tls_module).fold(0, u32::max);
        for thread in linker.all_threads() {
            thread.withdraw(self);
            thread.trim_slots(linker, last_module.saturating_sub(linker.tls_permanent_count()));
        }
        self.set_tls_offset(0);
    }
}
