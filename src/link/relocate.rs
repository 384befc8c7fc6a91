//! Applying an object's relocations.

use super::descriptor::{is_bound_by_linker, pointer_to, pointer_to_own};
use super::links::{Links, Marks};
use super::own_tls::OwnTls;
use super::{missing, planned, runs};
use crate::addr::{Addr, FuncPtr, Ram};
use crate::arch::xtensa::descriptor::Descriptor;
use crate::arch::xtensa::relocation::Numbering;
use crate::diagnostics::{Result, Trace};
use crate::elf::constants::*;
use crate::elf::relocation::{RELOCATION_SIZE, Relocation, Relocations};
use crate::elf::segment::Window;
use crate::elf::{Flags, Symbol};
use crate::libc::uclibc::Libc;
use crate::load::Image;
use crate::memory::Memory;
use crate::plan::Answers;
use crate::plan::format::{Answer, Shortcut};
use crate::platform::{Platform, Routine};
use crate::process::{Held, Mode};
use crate::texts::Text;
use crate::tls::Block;

/// From this many relocations on, binding every call costs more than loading the file. docs/performance.md has
/// the measurements.
const WORTH_DEFERRING: u32 = 128;

/// When calls to other objects are bound.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Policy {
    Now,
    /// Now, except that a missing function is an error only when it is called.
    DeferMissing,
    DeferAll,
}

struct Relocator<'a, P> {
    held: Held<'a>,
    links: Links<P>,
    policy: Policy,
    end: Addr,
    answers: Answers,
    /// For two words, in the segment of the last place.
    window: Window,
    /// The last symbol looked up. Linkers put the relocations of one symbol together.
    last_index: u32,
    last_definition: Option<Symbol<P>>,
    has_missed: bool,
    own_tls: OwnTls,
}

/// One entry, whose place has been checked.
#[derive(Clone, Copy)]
struct Checked<P> {
    relocation: Relocation<P>,
    info: u32,
    addend: u32,
    place: Ram,
    answer: Answer,
}

impl<P: Platform> Links<P> {
    /// `policy` is the most that may be deferred in a small object; `may_defer` allows all in a large one.
    pub fn relocate(self, held: Held, mut policy: Policy, may_defer: bool) -> Result<()> {
        let (linker, count) = (self.object.linker(), self.elf().relocations().total());
        if self.elf().is(Flags::BIND_NOW) || linker.is(Mode::BIND_NOW) {
            policy = Policy::Now;
        } else if may_defer && self.is_worth_deferring() {
            policy =
                if Answers::of(self.object).cover_calls { Policy::DeferMissing } else { Policy::DeferAll };
        }
        let text =
            if policy == Policy::DeferAll { Text::TraceRelocatingLazily } else { Text::TraceRelocating };
        linker.trace(Trace::RELOC, text, self.object.path(), count, 0);
        self.choose_numbering()?;
        self.apply_tables(held, policy, false)?;
        if self.numbering() != Numbering::NEW {
            Image::of(self.object).fill_spare_word(self.awaits_fixups());
        }
        self.mark(Marks::RELOCATED);
        Ok(())
    }

    pub fn is_worth_deferring(self) -> bool {
        self.elf().relocations().total() >= WORTH_DEFERRING && !self.elf().is(Flags::BIND_NOW)
    }

    /// Fills the function pointers that had to wait until every object was relocated.
    pub fn fill_awaited_pointers(self, held: Held) -> Result<()> {
        if self.is(Marks::AWAITS_POINTERS) { self.apply_tables(held, Policy::Now, true) } else { Ok(()) }
    }

    fn apply_tables(self, held: Held, policy: Policy, is_for_pointers: bool) -> Result<()> {
        self.apply_table(held, self.elf().relocations(), policy, is_for_pointers)?;
        self.apply_table(held, self.elf().more_relocations(), Policy::Now, is_for_pointers)
    }

    fn apply_table(
        self,
        held: Held,
        table: Relocations<P>,
        policy: Policy,
        is_for_pointers: bool,
    ) -> Result<()> {
        let Relocations { first: mut next, end } = table;
        let mut relocator = Relocator {
            held,
            links: self,
            policy,
            end,
            answers: Answers::of(self.object),
            window: Window::EMPTY,
            last_index: 0,
            last_definition: None,
            has_missed: false,
            own_tls: OwnTls::NONE,
        };
        while next.entry != end {
            if is_for_pointers {
                let Some(awaited) = self.next_awaited(Relocations { first: next, end }) else { break };
                next = awaited;
            }
            next.entry = relocator.apply(next)?;
        }
        relocator.own_tls.apply(held, self.object)
    }

    /// The first relocation for a function pointer that is still null.
    #[inline(never)] // The loop needs few registers, and its caller has none to spare.
    fn next_awaited(self, mut rest: Relocations<P>) -> Option<Relocation<P>> {
        let kind = self.numbering().function_pointer();
        rest.find(|each| each.kind() == kind && self.elf().word_linked_at(each.place()) == Some(0))
    }
}

impl<P: Platform> Relocator<'_, P> {
    /// Applies a relocation, and any run that it starts. Returns the next entry.
    fn apply(&mut self, relocation: Relocation<P>) -> Result<Addr> {
        let (object, next) = (self.links.object, relocation.skip(1).entry);
        let (linked, info) = (relocation.place(), relocation.info());
        let kind = self.links.numbering().standard(info & 0xff);
        if kind == R_XTENSA_NONE {
            return Ok(next);
        }
        let is_pair = kind == R_XTENSA_FUNCDESC_VALUE || kind == R_XTENSA_TLSDESC;
        let place = match self.window.place(linked) {
            Some(place) => place,
            None => {
                let segment = object.elf().segment_for_place(linked, if is_pair { 8 } else { 4 })?;
                self.window = segment.window(8);
                segment.place(linked)
            }
        };
        let answer = self.answers.get(object.platform, relocation.entry);
        if answer.shortcut() != Shortcut::NONE && self.links.looks_plainly() {
            let (first, linker) = (relocation.entry, object.linker());
            let left =
                planned::take_shortcuts(self.held, linker, first, self.end, &self.answers, &self.window);
            if left != first {
                return Ok(left);
            }
        }
        let checked = Checked { relocation, info, addend: relocation.addend(), place, answer };
        if is_pair && !place.is_aligned(4) {
            return Err(object.damaged(Text::RelocationTable));
        }
        match kind {
            R_XTENSA_FUNCDESC_VALUE => return self.fill_descriptor(&checked),
            R_XTENSA_SYM32 | R_XTENSA_GLOB_DAT | R_XTENSA_32 => return self.fill_address(&checked),
            OLD_RELATIVE => {
                let image = Image::of(object);
                runs::translate_one(image, place);
                return Ok(runs::translate_in_place::<P, RELOCATION_SIZE>(
                    image,
                    next,
                    self.end,
                    &self.window,
                ));
            }
            R_XTENSA_FUNCDESC => self.fill_function_pointer(&checked)?,
            R_XTENSA_TLS_TPOFF | R_XTENSA_TLSDESC => self.fill_tls(&checked, is_pair)?,
            _ => return Err(object.fail_with(Text::UnknownRelocation, info & 0xff, 0)),
        }
        Ok(next)
    }

    /// `None` for a symbol that is missing. Unless that is weak, the load is then failing.
    fn definition(&mut self, checked: &Checked<P>, is_tls: bool) -> Result<Option<Symbol<P>>> {
        let (object, index) = (self.links.object, checked.info >> 8);
        if index != self.last_index || index == 0 {
            let reference = object.elf().symbol(index)?;
            (self.last_index, self.last_definition) =
                (index, self.links.resolve(self.held, reference, checked.answer)?);
            if self.last_definition.is_none() && reference.attributes().binding() != STB_WEAK {
                missing::add(reference, !core::mem::replace(&mut self.has_missed, true))?;
            }
        }
        match self.last_definition {
            Some(found) if (found.attributes().kind() == STT_TLS) != is_tls => {
                Err(object.fail_with(Text::TlsMismatch, found.name()?, found.object.path()))
            }
            definition => Ok(definition),
        }
    }

    fn fill_address(&mut self, checked: &Checked<P>) -> Result<Addr> {
        let (object, next) = (self.links.object, checked.relocation.skip(1));
        let base = self.definition(checked, false)?.map_or(Addr::NULL, Symbol::run_at);
        runs::put(object.platform, checked.place, base + checked.addend);
        Libc::of(object.linker()).before_use_of(base);
        if next.entry == self.end || next.info() != checked.info {
            return Ok(next.entry);
        }
        Ok(runs::add_base(next, self.end, checked.info, base, &self.window))
    }

    fn fill_function_pointer(&mut self, checked: &Checked<P>) -> Result<()> {
        let pointer = match self.definition(checked, false)? {
            Some(function)
                if !Links::of(function.object).is(Marks::RELOCATED) && is_bound_by_linker(function) =>
            {
                self.links.mark(Marks::AWAITS_POINTERS);
                FuncPtr::NULL
            }
            Some(function) if function.attributes().is_defined() => {
                pointer_to(self.held, function, checked.addend)?.get()
            }
            _ => FuncPtr::NULL,
        };
        runs::put(self.links.platform, checked.place, pointer);
        Ok(())
    }

    fn fill_descriptor(&mut self, checked: &Checked<P>) -> Result<Addr> {
        let (elf, next) = (self.links.elf(), checked.relocation.skip(1));
        if self.policy == Policy::Now && self.links.looks_plainly() && checked.answer == Answer::NONE {
            let first = checked.relocation.entry;
            let left = runs::bind_calls(self.held, self.links, first, self.end, checked.info, &self.window);
            if left != first {
                return Ok(left);
            }
        }
        let reference = elf.symbol(checked.info >> 8)?;
        let function = match self.policy {
            Policy::Now => self.definition(checked, false)?,
            Policy::DeferMissing => self.links.resolve(self.held, reference, checked.answer)?,
            Policy::DeferAll => reference.attributes().binds_locally().then_some(reference),
        };
        let (code, second) = match function {
            Some(function) => (function.run_at() + checked.addend, Image::of(function.object).got().into()),
            None if self.policy == Policy::Now => (Addr::NULL, Addr::NULL),
            None => (Addr::new(elf.platform.routine(Routine::Deferred)), checked.relocation.entry + 1),
        };
        Descriptor::new(elf.platform, checked.place).fill(code, second);
        if function.is_some() || self.policy != Policy::DeferAll {
            return Ok(next.entry);
        }
        let info_limit = elf.symbol_limit().min(0x00ff_ffff) << 8 | checked.info & 0xff;
        Ok(runs::defer(next, self.end, info_limit, code, &self.window))
    }

    fn fill_tls(&mut self, checked: &Checked<P>, is_descriptor: bool) -> Result<()> {
        let Checked { relocation, info, addend, place, .. } = *checked;
        let (object, platform) = (self.links.object, self.links.platform);
        // There is no module for a weak variable that nothing defines.
        let (module, offset) = if info >> 8 != 0 {
            let variable = self.definition(checked, true)?;
            (variable.map(|variable| variable.object), variable.map_or(0, Symbol::value).wrapping_add(addend))
        } else if is_descriptor {
            (Some(object), addend)
        } else {
            self.own_tls.note(relocation);
            return Ok(());
        };
        if module.is_some_and(|module| module.elf().tls_size() == 0 || offset > module.elf().tls_size()) {
            return Err(object.damaged(Text::TlsSegment));
        }
        let block = module.map(Block::of);
        if is_descriptor {
            let absent = || (Addr::new(platform.routine(Routine::AbsentTls)), offset);
            let (resolver, argument) = block.map_or_else(absent, |block| block.resolver(offset));
            platform.put(place, pointer_to_own(object.linker(), self.held, resolver)?.get());
            platform.put(place + 4, argument);
        } else {
            let base = block.map_or(Ok(0), |block| block.static_offset(self.held, object))?;
            runs::put(platform, place, base.wrapping_add(offset));
        }
        Ok(())
    }
}
