//! A shortcut into a long global scope, kept while the permanent objects are relocated.
//!
//! Without it each lookup asks every object before the definer, and start-up grows with the square of their
//! number. The index maps a name's hash to the first object that has a name with that hash.

use crate::elf::Query;
use crate::support::{Array, Cell};
use crate::{Linker, Object, Platform};

/// With fewer objects, asking each is quicker than reading all their symbols.
const LEAST_OBJECTS: u32 = 20;
/// An entry is 22 bits of the hash above an object's place in the scope, counted from 1.
const PLACE_MASK: u32 = 0x3ff;
const MOST_SYMBOLS: u32 = 1 << 18;

impl<P: Platform> Linker<P> {
    /// The entries are followed by the objects.
    #[inline(always)]
    fn indexed_objects(self) -> Array<P, Object<P>> {
        Array::at(self.platform, self.index() + self.index_entries() * 4, 0)
    }

    #[inline(always)]
    fn index_size(self) -> u32 {
        (self.index_entries() + self.object_count() + 1) * 4
    }

    /// The entry for a hash, or the empty one where it would go, and the hash's part of it. A GNU hash table
    /// does not keep the lowest bit.
    #[inline(never)]
    fn index_entry(self, hash: u32) -> (u32, u32) {
        let tag = (hash >> 1).wrapping_mul(0x9e37_79b1) & !PLACE_MASK;
        let mut position = tag >> 10;
        loop {
            position &= self.index_entries() - 1;
            let cell: Cell<P, u32> = Array::at(self.platform, self.index(), 0).cell(position);
            if cell.get() == 0 || cell.get() & !PLACE_MASK == tag {
                return (cell.address, tag);
            }
            position += 1;
        }
    }

    /// Without the memory for it, lookups only take longer.
    #[inline(never)]
    pub(crate) fn build_index(self) {
        if self.object_count() < LEAST_OBJECTS {
            return;
        }
        let symbols =
            self.globals().fold(0, |sum: u32, object| sum.saturating_add(object.hashed_range().len() as u32));
        if symbols > MOST_SYMBOLS {
            return;
        }
        self.set_index_entries(2);
        while self.index_entries() <= symbols + symbols / 3 {
            self.set_index_entries(self.index_entries() * 2);
        }
        let Some(index) = self.heap().take(self.index_size(), 8, 0) else { return };
        self.set_index(index.get());
        self.platform.clear(index.get(), self.index_size());
        for (place, object) in (1..).zip(self.globals()) {
            self.indexed_objects().cell(place).set(object);
            for symbol in object.hashed_range() {
                let (entry, tag) = self.index_entry(object.hash_of(symbol));
                if self.platform.load(entry) == 0 {
                    self.platform.store(entry, tag | place);
                }
            }
        }
    }

    pub(crate) fn free_index(self) {
        self.heap().free(self.index(), self.index_size());
        self.set_index(0);
    }

    /// Where in the global scope to start looking; `None` if no object has the name.
    #[inline(always)]
    pub(super) fn first_candidate(self, query: &Query<P>) -> Option<Object<P>> {
        if self.index() == 0 {
            return Some(self.program());
        }
        let place = self.platform.load(self.index_entry(query.gnu_hash).0) & PLACE_MASK;
        (place != 0).then(|| self.indexed_objects().cell(place).get())
    }
}

const _: () = assert!(crate::limits::OBJECTS + 1 < PLACE_MASK);
