//! A file in a process's memory.
//!
//! Its tables are read here anew, and not through the core, whose reading is what is being checked.

use xtensa_fdpic_core::Object;
use xtensa_fdpic_core::elf::constants::DT_NULL;

use crate::Process;

pub(crate) const RELOCATION_SIZE: u32 = 12;

pub(crate) struct Segment {
    pub start: u32,
    pub link_address: u32,
    pub size: u32,
    pub is_writable: bool,
}

pub(crate) struct Loaded<'a> {
    pub process: &'a Process,
    pub segments: Vec<Segment>,
    dynamic: u32,
}

impl<'a> Loaded<'a> {
    pub fn of(object: Object<&'a Process>) -> Self {
        let segments = object.segments().map(|segment| Segment {
            start: segment.start(),
            link_address: segment.link_address(),
            size: segment.size(),
            is_writable: segment.is_writable(),
        });
        Self { process: object.platform, segments: segments.collect(), dynamic: object.dynamic() }
    }

    /// Where a range is, and whether that is writable, if it lies in one segment.
    pub fn find(&self, link_address: u32, size: u32) -> Option<(u32, bool)> {
        self.segments.iter().find_map(|segment| {
            let offset = link_address.wrapping_sub(segment.link_address);
            (offset < segment.size && size <= segment.size - offset)
                .then(|| (segment.start + offset, segment.is_writable))
        })
    }

    pub fn writable(&self, link_address: u32, size: u32) -> Option<u32> {
        self.find(link_address, size).and_then(|(start, is_writable)| is_writable.then_some(start))
    }

    pub fn link_address_of(&self, address: u32) -> Option<u32> {
        let segment =
            self.segments.iter().find(|segment| address.wrapping_sub(segment.start) < segment.size)?;
        Some(segment.link_address + (address - segment.start))
    }

    pub fn word(&self, link_address: u32) -> Option<u32> {
        let (start, _) = self.find(link_address, 4).filter(|(start, _)| start.is_multiple_of(4))?;
        Some(self.process.word(start))
    }

    /// Each tag of the dynamic section, and where its value is.
    pub fn entries(&self) -> Vec<(u32, u32)> {
        let is_inside = |entry: &u32| self.link_address_of(entry + 7).is_some();
        let entries = (self.dynamic..).step_by(8).take_while(is_inside);
        entries
            .map(|entry| (self.process.word(entry), entry + 4))
            .take_while(|(tag, _)| *tag != DT_NULL)
            .collect()
    }

    /// The last value of a tag, or 0.
    pub fn tag(&self, wanted: u32) -> u32 {
        self.entries().iter().rfind(|(tag, _)| *tag == wanted).map_or(0, |(_, at)| self.process.word(*at))
    }
}
