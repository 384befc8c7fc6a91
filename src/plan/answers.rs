//! What a plan says of one object's relocations.

use super::follow::{Plan, Planned};
use super::format::Record;
use crate::addr::Addr;
use crate::elf::relocation::RELOCATION_SIZE;
use crate::handles::Object;
use crate::memory::{Anywhere, Memory};
use crate::platform::Platform;

/// One word for each of some relocations that follow each other.
#[derive(Clone, Copy)]
pub struct Answers<P> {
    record: Record<Anywhere<P>>,
    first_entry: Addr,
}

impl<P: Platform> Answers<P> {
    /// `None` without a plan.
    pub fn of(object: Object<P>) -> Option<Self> {
        let record = Record { memory: Anywhere(object.platform), at: Planned::of(object).record() };
        (!record.at.is_null() && Plan::of(object.linker()).is_followed())
            .then(|| Self { record, first_entry: object.elf().relocations().first.entry + record.first() })
    }

    pub fn cover_calls(self) -> bool {
        self.record.binds_calls() != 0
    }

    /// Where the answer for a relocation is, and where the answers end. Both are the same if it has none.
    pub fn from(self, entry: Addr) -> (Addr, Addr) {
        let (count, first) = (self.record.count(), self.record.skip(1).at);
        (first + ((entry - self.first_entry) / RELOCATION_SIZE).min(count) * 4, first + count * 4)
    }

    /// 0 if there is none.
    pub fn get(self, entry: Addr) -> u32 {
        let (place, end) = self.from(entry);
        if place == end { 0 } else { self.record.memory.0.read(place) }
    }
}
