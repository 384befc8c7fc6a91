//! Finding the program's plan, and holding each file to it as that is loaded.

use super::format::{self, Answer, Entry, Heading, Outline, Range, Record, Step, Trailer};
use crate::addr::{Addr, NonNull};
use crate::diagnostics::Trace;
use crate::elf::Symbol;
use crate::handles::{Linker, Object, Str};
use crate::memory::{Anywhere, Memory};
use crate::platform::Platform;
use crate::process::{Held, Starting};
use crate::support::{Array, fields, fits, part};
use crate::texts::Text;

part! { pub struct Plan(linker: Linker); }

fields! {
    Plan in linker::PLAN {
        /// Null unless a plan is being followed.
        outline: Addr,
        next_step: Addr,
    }
}

part! { pub struct Planned(object: Object); }

fields! {
    Planned in object::PLAN {
        /// It counts only while a plan is being followed.
        pub(super) record: Addr,
    }
}

impl<P: Platform> Plan<P> {
    pub fn is_followed(self) -> bool {
        !self.outline().is_null()
    }

    fn view(self) -> Outline<Anywhere<P>> {
        Outline { memory: Anywhere(self.platform), at: self.outline() }
    }

    /// Starts on the first plan that fits the program.
    pub fn choose(self, _: Starting) {
        let (memory, program) = (Anywhere(self.platform), self.linker.program());
        let text = self.linker.loader().elf().text();
        let trailer = Trailer { memory, at: text.run_at() + (text.size() & !3) - Trailer::BYTES };
        let count = if trailer.version() == format::VERSION { trailer.entry_count() } else { 0 };
        let count = count.min((trailer.at - text.run_at()) / Entry::BYTES);
        let (text_size, mut cause) = (program.elf().text().size(), Text::PlanAbsent);
        for entry in (Entry { memory, at: trailer.at - count * Entry::BYTES }).take(count) {
            if entry.text_size() == text_size {
                cause = Text::PlanDamaged;
                let Some(outline) = self.block(entry.outline(), Outline::BYTES) else { continue };
                self.set_outline(outline.get());
                self.set_next_step(outline.get() + Outline::BYTES);
                cause = self.objection_to(program, self.view().record());
                if cause == Text::Nothing {
                    return;
                }
            }
        }
        self.leave(program.path(), cause);
    }

    /// The start goes on in the ordinary way. All that the plan has done so far, that would have done too.
    #[cold]
    pub fn leave(self, subject: Str<P>, cause: Text) {
        self.set_outline(Addr::NULL);
        self.linker.trace(Trace::PLAN, Text::PlanLeft, subject, Str::constant(self.platform, cause), 0);
    }

    /// Where a block of at least `least` bytes is, if it is whole.
    pub fn block(self, offset: u32, least: u32) -> Option<NonNull<Addr>> {
        let (memory, text) = (Anywhere(self.platform), self.linker.loader().elf().text());
        let (heading, room) = (Heading { memory, at: text.run_at() + offset }, text.size() - Trailer::BYTES);
        if offset & 3 != 0 || offset > room {
            return None;
        }
        let size = heading.size();
        let is_whole = size >= least
            && fits(offset, size, room)
            && format::sum(memory, heading.at + 4, size - 4, format::SEED) == heading.sum();
        is_whole.then(|| P::known(heading.at))
    }

    /// Gives a file its record, if it still has the words that that relies on. Returns why not, or [`Text::Nothing`].
    pub fn objection_to(self, object: Object<P>, record: u32) -> Text {
        let memory = Anywhere(self.platform);
        let record = self.block(record, Record::BYTES).map(|at| Record { memory, at: at.get() });
        let Some(record) = record.filter(|it| it.count() <= (it.size() - Record::BYTES) / 4) else {
            return Text::PlanDamaged;
        };
        let (first, mut sum) = (record.skip(1).at + record.count() * 4, format::SEED);
        for range in (Range { memory, at: first }).take((record.at + record.size() - first) / Range::BYTES) {
            match object.elf().bytes(range.start(), range.size()) {
                Some(start) if start.get().is_aligned(4) => {
                    sum = format::sum(memory, start.get(), range.size(), sum)
                }
                _ => return Text::PlanOutdated,
            }
        }
        Planned::of(object).set_record(record.at);
        if sum == record.ranges_sum() { Text::Nothing } else { Text::PlanOutdated }
    }

    /// For the next library that an object names. `None` without a plan, or past its end.
    pub fn take_step(self, _: Held) -> Option<Step<Anywhere<P>>> {
        let step = Step { memory: Anywhere(self.platform), at: self.next_step() };
        if !self.is_followed() || step.skip(1).at - self.outline() > self.view().size() {
            return None;
        }
        self.set_next_step(step.skip(1).at);
        Some(step)
    }

    /// The object that has a number, among those loaded so far.
    pub fn object(self, number: u32) -> Option<Object<P>> {
        match number.checked_sub(format::PROGRAM) {
            Some(index) => self.linker.objects().nth(index as usize),
            None => Some(self.linker.loader()),
        }
    }

    /// Once all is loaded and the loader ends the chain: from now on the answers count. The scratch buffer holds the
    /// objects by number until [`Plan::finish`].
    pub fn confirm(self, starting: Starting) {
        let (linker, count) = (self.linker, self.linker.object_count());
        if !self.is_followed() {
            return;
        } else if count != self.view().object_count() || count >= format::ABSENT {
            let last = linker.loader().previous().unwrap_or(linker.program());
            return self.leave(last.path(), Text::PlanOutdated);
        }
        let table = self.table(starting.held());
        table.cell(0).set(linker.loader());
        (1..).zip(linker.objects()).for_each(|(index, object)| table.cell(index).set(object));
        linker.trace(Trace::PLAN, Text::PlanFollowed, linker.program().path(), 0, 0);
    }

    /// Must come before any code of the program runs.
    pub fn finish(self, _: Starting) {
        self.set_outline(Addr::NULL);
    }

    fn table(self, held: Held) -> Array<P, Object<P>> {
        Array::at(self.platform, self.linker.scratch(held).bytes(), 0)
    }

    /// The object that an answer names, if there is one. Before [`Plan::confirm`], only for [`Answer::NONE`].
    #[inline(always)] // The loop over a plan's calls has no registers to spare for a call.
    pub fn definer(self, held: Held, answer: Answer) -> Option<Object<P>> {
        let place = answer.number().wrapping_sub(format::LOADER);
        (place < self.linker.object_count()).then(|| self.table(held).cell(place).get())
    }

    pub fn symbol(self, held: Held, answer: Answer) -> Option<Symbol<P>> {
        self.definer(held, answer)?.elf().symbol_if_any(answer.index())
    }
}
