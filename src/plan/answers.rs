//! What a plan says of one object's relocations.

use super::follow::{Plan, Planned};
use super::format::{Answer, Record};
use crate::addr::Addr;
use crate::elf::relocation::RELOCATION_SIZE;
use crate::handles::Object;
use crate::memory::{Anywhere, Memory};
use crate::platform::Platform;

/// One word for each of some relocations that follow each other. Without a plan there are none.
#[derive(Clone, Copy, Default)]
pub struct Answers {
    first_entry: Addr,
    first: Addr,
    count: u32,
    pub cover_calls: bool,
}

impl Answers {
    pub fn of<P: Platform>(object: Object<P>) -> Self {
        let record = Record { memory: Anywhere(object.platform), at: Planned::of(object).record() };
        if record.at.is_null() || !Plan::of(object.linker()).is_followed() {
            return Self::default();
        }
        Self {
            first_entry: object.elf().relocations().first.entry + record.first(),
            first: record.skip(1).at,
            count: record.count(),
            cover_calls: record.binds_calls() != 0,
        }
    }

    /// Where the answer for a relocation is, and how many there are from there on.
    pub fn from(&self, entry: Addr) -> (Addr, u32) {
        let index = ((entry - self.first_entry) / RELOCATION_SIZE).min(self.count);
        (self.first + index * 4, self.count - index)
    }

    pub fn get(&self, platform: impl Platform, entry: Addr) -> Answer {
        if self.count == 0 {
            return Answer::NONE;
        }
        let index = (entry - self.first_entry) / RELOCATION_SIZE;
        if index < self.count { Answer(platform.read(self.first + index * 4)) } else { Answer::NONE }
    }
}
