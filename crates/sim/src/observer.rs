//! Following the events that the core reports.

use xtensa_fdpic_core::Str;
use xtensa_fdpic_core::platform::Event;

use crate::memory::DIRT;
use crate::{Bound, Detail, Fault, Process, wording};

impl Process {
    pub(crate) fn assert_outside_blocks(&self, start: u32, end: u32) {
        let blocks = self.blocks.borrow();
        let before = blocks.range(..end).next_back().filter(|(address, size)| **address + **size > start);
        assert!(
            start < end && before.is_none(),
            "violation: {start:#x}..{end:#x} is empty or in {before:x?}"
        );
    }

    pub(crate) fn record(&self, event: Event<&Self>) {
        let copy = |text: Str<&Self>| self.text(text.address());
        match event {
            Event::Fault { file, text, details } => {
                let details = wording(text).split('%').skip(1).zip(details).map(|(after, value)| {
                    if after.starts_with('s') {
                        Detail::Text(self.text(value))
                    } else {
                        Detail::Number(value)
                    }
                });
                let fault = Fault { file: copy(file), text, details: details.collect(), is_reported: false };
                self.log.borrow_mut().faults.push(fault);
            }
            Event::Taken { address, size } => {
                self.assert_outside_blocks(address, address + size);
                self.blocks.borrow_mut().insert(address, size);
                self.memory.borrow_mut().set_owned(address, size, true);
            }
            Event::Freed { address, size } => {
                let taken = self.blocks.borrow_mut().remove(&address);
                assert!(taken == Some(size), "violation: freeing {size} bytes at {address:#x}, of {taken:?}");
                self.memory.borrow_mut().set_owned(address, size, false);
            }
            Event::Spare { start, end } => {
                self.assert_outside_blocks(start, end);
                let mut memory = self.memory.borrow_mut();
                memory.set_owned(start, end - start, true);
                memory.fill(start, end - start, DIRT);
                memory.set_owned(start, end - start, false);
            }
            Event::Reported => {
                if let Some(fault) = self.log.borrow_mut().faults.last_mut() {
                    fault.is_reported = true;
                }
            }
            Event::Bound { from, to, name } => {
                if self.kernel.borrow().config.records_bindings {
                    let bound = Bound { from: copy(from.path()), to: copy(to.path()), name: copy(name) };
                    self.log.borrow_mut().bindings.push(bound);
                }
            }
        }
    }
}
