//! The stores that a file asks the loader to make in it. Any other is a violation.

use xtensa_fdpic_abi::fdpic::Got;
use xtensa_fdpic_core::elf::constants::*;
use xtensa_fdpic_core::elf::{Query, Wanted};
use xtensa_fdpic_core::{Object, Platform, Str, Text};

use crate::Process;
use crate::loaded::{Loaded, RELOCATION_SIZE};
use crate::memory::Right;

impl Loaded<'_> {
    fn ask(&self, link_address: u32, size: u32) {
        if let Some(start) = self.writable(link_address, size) {
            self.process.memory.borrow_mut().ask_for_store(start, size);
        }
    }

    fn grant_everywhere(&self, right: Right) {
        let state = self.process.layout.get().state;
        for segment in &self.segments {
            // The loader's own data ends with its state.
            let size = segment.size.min(state.wrapping_sub(segment.start));
            self.process.memory.borrow_mut().grant(segment.start, size, right);
        }
    }
}

impl Process {
    pub(crate) fn read_requests(&self, object: Object<&Self>) {
        let file = Loaded::of(object);
        let (entries, tag) = (file.entries(), |wanted| file.tag(wanted));
        let mut relocations = Vec::new();
        for (table, size) in [(tag(DT_RELA), tag(DT_RELASZ)), (tag(DT_JMPREL), tag(DT_PLTRELSZ))] {
            match file.find(table, size).filter(|(start, _)| size != 0 && start.is_multiple_of(4)) {
                // It could rewrite itself.
                Some((_, true)) => return,
                Some((start, false)) => {
                    let entries = (0..size / RELOCATION_SIZE).map(|index| start + index * RELOCATION_SIZE);
                    relocations.extend(entries.map(|entry| (self.word(entry), self.word(entry + 4) & 0xff)));
                }
                None => {}
            }
        }
        if !self.guards_data.get() {
            return;
        }
        file.grant_everywhere(Right::None);

        let is_new = relocations.iter().find_map(|(_, kind)| match *kind {
            OLD_RELATIVE | OLD_FUNCDESC | OLD_TLSDESC => Some(false),
            R_XTENSA_SYM32 | R_XTENSA_FUNCDESC_VALUE | R_XTENSA_TLSDESC => Some(true),
            _ => None,
        }) == Some(true);
        for (place, kind) in relocations {
            match kind {
                R_XTENSA_NONE => {}
                R_XTENSA_FUNCDESC_VALUE | R_XTENSA_TLSDESC | OLD_TLSDESC => file.ask(place, 8),
                // Where no type tells the numbering, this is either one word or two.
                OLD_FUNCDESC_VALUE if !is_new => {
                    file.ask(place, 4);
                    file.ask(place.wrapping_add(4), 4);
                }
                _ => file.ask(place, 4),
            }
        }
        let got = tag(DT_PLTGOT);
        file.ask(got, Got::BYTES);
        let mut memory = self.memory.borrow_mut();
        if let Some((_, slot)) = entries.iter().find(|(tag, _)| *tag == DT_DEBUG) {
            memory.ask_for_store(*slot, 4);
        }
        if let Some(start) = file.writable(got, Got::BYTES + 4).filter(|_| !is_new) {
            memory.offer_spare_word(start + Got::BYTES);
        }
    }

    pub(crate) fn read_fixups(&self, object: Object<&Self>, start: u32, end: u32) {
        let file = Loaded::of(object);
        if file.segments.iter().any(|each| each.is_writable && start.wrapping_sub(each.start) < each.size) {
            // It could rewrite itself.
            return file.grant_everywhere(Right::Any);
        }
        (start..end).step_by(4).for_each(|entry| file.ask(self.word(entry), 4));
    }

    /// For each store of the core. libc asks for `__environ` by defining it.
    #[inline]
    pub(crate) fn check_store(&self, address: u32, bytes: &[u8]) {
        let is_asked_for = self.memory.borrow_mut().use_rights(address, bytes);
        assert!(
            is_asked_for || (bytes.len() == 4 && self.is_environ(address)),
            "violation: a store at {address:#x}, in a file that did not ask for it"
        );
    }

    #[cold]
    fn is_environ(&self, address: u32) -> bool {
        let mut query = Query::new(Str::at(self, self.texts() + Text::Environ as u32), Wanted::Newest);
        self.linker().objects().any(|object| {
            object.find(&mut query).and_then(|found| Loaded::of(object).writable(found.value(), 4))
                == Some(address)
        })
    }
}
