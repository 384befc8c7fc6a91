//! A shortcut into a long global scope, kept while the permanent objects are relocated.
//!
//! Without it each lookup asks every object before the definer, and start-up grows with the square of their
//! number. The index maps a name's hash to the first object that has a name with that hash.

use crate::addr::Ram;
use crate::elf::Query;
use crate::handles::{Linker, Object};
use crate::memory::Memory;
use crate::platform::Platform;
use crate::process::Starting;
use crate::support::{Array, fields, part};

/// With fewer objects, asking each is quicker than reading all their symbols.
const LEAST_OBJECTS: u32 = 20;
/// An entry is 22 bits of the hash above an object's place in the scope, counted from 1.
const PLACE_MASK: u32 = 0x3ff;
const MOST_SYMBOLS: u32 = 1 << 18;

const _: () = assert!(crate::limits::OBJECTS + 1 < PLACE_MASK);

part! { pub struct Index(linker: Linker); }

fields! {
    Index in linker::INDEX {
        /// The entries, followed by the objects; null if there is no index.
        block: Ram,
        entry_count: u32,
        /// For `LD_DEBUG=statistics`.
        pub lookups: u32,
    }
}

impl<P: Platform> Index<P> {
    fn objects(self) -> Array<P, Object<P>> {
        Array::at(self.platform, self.block() + self.entry_count() * 4, 0)
    }

    fn size(self) -> u32 {
        (self.entry_count() + self.linker.object_count() + 1) * 4
    }

    /// The entry for a hash, or the empty one where it would go, and the hash's part of it. A GNU hash table
    /// does not keep the lowest bit.
    fn entry(self, hash: u32) -> (Ram, u32) {
        let tag = (hash >> 1).wrapping_mul(0x9e37_79b1) & !PLACE_MASK;
        let mut position = tag >> 10;
        loop {
            position &= self.entry_count() - 1;
            let entry = self.block() + position * 4;
            if self.platform.get(entry) == 0 || self.platform.get(entry) & !PLACE_MASK == tag {
                return (entry, tag);
            }
            position += 1;
        }
    }

    /// Without the memory for it, lookups only take longer.
    pub fn build(self, starting: Starting) {
        let linker = self.linker;
        if linker.object_count() < LEAST_OBJECTS {
            return;
        }
        let symbols = linker
            .globals()
            .fold(0, |sum: u32, object| sum.saturating_add(object.elf().hashed_range().len() as u32));
        if symbols > MOST_SYMBOLS {
            return;
        }
        self.set_entry_count(2);
        while self.entry_count() <= symbols + symbols / 3 {
            self.set_entry_count(self.entry_count() * 2);
        }
        let Some(block) = linker.take_zeroed(starting.held(), self.size()) else { return };
        self.set_block(block.get());
        for (place, object) in (1..).zip(linker.globals()) {
            self.objects().cell(place).set(object);
            for symbol in object.elf().hashed_range() {
                let (entry, tag) = self.entry(object.elf().hash_of(symbol));
                if self.platform.get(entry) == 0 {
                    self.platform.put(entry, tag | place);
                }
            }
        }
    }

    pub fn free(self, starting: Starting) {
        self.linker.free(starting.held(), self.block(), self.size());
        self.set_block(Ram::NULL);
    }

    /// Returns where in the global scope to start looking; `None` if no object has the name.
    #[inline(always)] // A call would slow every lookup.
    pub(super) fn begin_lookup(self, query: &Query<P>) -> Option<Object<P>> {
        self.set_lookups(self.lookups().wrapping_add(1));
        if self.block().is_null() {
            return Some(self.linker.program());
        }
        let place = self.platform.get(self.entry(query.gnu_hash).0) & PLACE_MASK;
        (place != 0).then(|| self.objects().cell(place).get())
    }
}
