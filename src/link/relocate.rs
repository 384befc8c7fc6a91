//! Applying an object's relocations.

use super::runs::{self, RELOCATION_SIZE, Window};
use crate::elf::constants::*;
use crate::elf::{Query, Symbol};
use crate::linker::Mode;
use crate::platform::Routine;
use crate::report::Trace;
use crate::{Failed, Object, Platform, Result, Segment, State, Str, Text};

/// From this many relocations on, binding every call costs more than loading the file. docs/performance.md has
/// the measurements.
const WORTH_DEFERRING: u32 = 128;

/// With its joints, the list of missing symbols then still fits the error buffer.
const LONGEST_LIST: u32 = 720;

/// When calls to other objects are bound.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Policy {
    Now,
    /// Now, except that a missing function is an error only when it is called.
    DeferMissing,
    DeferAll,
}

struct Relocator<P> {
    object: Object<P>,
    policy: Policy,
    end: u32,
    /// The last symbol looked up. Linkers put the relocations of one symbol together.
    last_index: u32,
    last_definition: Option<Symbol<P>>,
    has_missed: bool,
    /// The TLS_TPOFF entries on symbol 0, which can only be applied once all have been seen.
    own_tls: Option<OwnTls>,
}

#[derive(Clone, Copy)]
struct OwnTls {
    first_entry: u32,
    last_entry: u32,
    lowest: u32,
    highest: u32,
}

/// One entry, whose place has been checked.
#[derive(Clone, Copy)]
struct Relocation<P> {
    entry: u32,
    info: u32,
    addend: u32,
    place: u32,
    segment: Segment<P>,
}

impl<P: Platform> Object<P> {
    /// `policy` is the most that may be deferred in a small object; `may_defer` allows all in a large one.
    #[inline(never)]
    pub(crate) fn relocate(self, mut policy: Policy, may_defer: bool) -> Result<()> {
        let linker = self.linker();
        let count = (self.relocations_end() - self.relocations()) / RELOCATION_SIZE;
        if self.is(State::BIND_NOW) || linker.is(Mode::BIND_NOW) {
            policy = Policy::Now;
        } else if may_defer && count >= WORTH_DEFERRING {
            policy = Policy::DeferAll;
        }
        if linker.traces(Trace::RELOC) {
            let text =
                if policy == Policy::DeferAll { Text::TraceRelocatingLazily } else { Text::TraceRelocating };
            linker.print_trace(text, self.path().address(), count, 0);
        }
        self.choose_numbering()?;
        self.apply_tables(policy, false)?;
        self.mark(State::RELOCATED);
        Ok(())
    }

    /// Fills the function pointers that had to wait until every object was relocated.
    #[inline(always)]
    pub(crate) fn fill_awaited_pointers(self) -> Result<()> {
        if self.is(State::AWAITS_POINTERS) { self.apply_tables(Policy::Now, true) } else { Ok(()) }
    }

    #[inline(never)]
    fn apply_tables(self, policy: Policy, is_for_pointers: bool) -> Result<()> {
        self.apply_table(self.relocations(), self.relocations_end(), policy, is_for_pointers)?;
        self.apply_table(self.more_relocations(), self.more_relocations_end(), Policy::Now, is_for_pointers)
    }

    #[inline(never)]
    fn apply_table(self, mut entry: u32, end: u32, policy: Policy, is_for_pointers: bool) -> Result<()> {
        let mut relocator = Relocator {
            object: self,
            policy,
            end,
            last_index: 0,
            last_definition: None,
            has_missed: false,
            own_tls: None,
        };
        while entry != end {
            let is_passed = is_for_pointers
                && self.standard_kind(self.platform.load_whole(entry + 4) & 0xff) != R_XTENSA_FUNCDESC;
            entry = if is_passed { entry + RELOCATION_SIZE } else { relocator.apply(entry)? };
        }
        relocator.own_tls.map_or(Ok(()), |own| self.apply_own_tls(own))
    }

    /// The segment that a relocation of `width` bytes at a link-time address may write to.
    #[inline(never)]
    pub(super) fn segment_for_place(self, link_address: u32, width: u32) -> Result<Segment<P>> {
        match self.segment_linked_at(link_address) {
            Some(segment) if !segment.is_writable() => Err(self.fail(Text::TextRelocations)),
            Some(segment) if segment.size() - (link_address - segment.link_address()) >= width => Ok(segment),
            _ => Err(self.fail_with(Text::RelocationOutside, link_address, 0)),
        }
    }

    /// Stores a word at any alignment: packed structures hold pointers too.
    #[inline(never)]
    pub(super) fn put(self, place: u32, value: u32) {
        if place & 3 == 0 {
            return self.platform.store(place, value);
        }
        for index in 0..4 {
            self.platform.store_byte(place + index, (value >> (index * 8)) as u8);
        }
    }

    /// Replaces the link-time pointer at `place`.
    #[inline(never)]
    pub(super) fn translate_at(self, place: u32) {
        self.put(place, self.translate_pointer(Str::at(self.platform, place).four_bytes()));
    }

    /// One linker adds the size of the TCB to these addends and another does not. An addend below that size
    /// proves the second, and one past the block proves the first. Without proof they are used as they stand,
    /// as stock does; a static block has the room for that.
    #[inline(never)]
    fn apply_own_tls(self, own: OwnTls) -> Result<()> {
        let tcb = self.tls_alignment();
        if self.tls_size() == 0 || own.highest > self.tls_size() + tcb {
            return Err(self.damaged(Text::TlsSegment));
        }
        let excess = if own.lowest >= tcb && own.highest >= self.tls_size() { tcb } else { 0 };
        let base = self.static_tls_offset(self)? - excess;
        let mut entry = own.first_entry;
        while entry <= own.last_entry {
            let word = |index: u32| self.platform.load_whole(entry + index * 4);
            if word(1) == R_XTENSA_TLS_TPOFF {
                let displacement = self.segment_for_place(word(0), 4)?.displacement();
                self.put(word(0).wrapping_add(displacement), base.wrapping_add(word(2)));
            }
            entry += RELOCATION_SIZE;
        }
        Ok(())
    }

    /// Finds the definition for one of this object's symbols, and holds its object. `None` if there is none.
    #[inline(never)]
    pub(super) fn resolve(self, reference: Symbol<P>) -> Result<Option<Symbol<P>>> {
        if reference.attributes().binds_locally() {
            return Ok(Some(reference));
        }
        let mut query = Query::new(reference.name()?, reference.wanted());
        let Some(definition) = self.look_up_for_binding(&mut query) else {
            return query.broken.map_or(Ok(None), |broken| Err(broken.damaged(Text::HashTable)));
        };
        self.bind(definition, &query)?;
        Ok(Some(definition))
    }

    #[cold]
    #[inline(never)]
    pub(super) fn miss_symbol(self, reference: Symbol<P>) -> Failed {
        match reference.name() {
            Ok(name) => self.fail_undefined(name, reference.version()),
            Err(failed) => failed,
        }
    }

    #[cold]
    #[inline(never)]
    pub(crate) fn fail_undefined(self, name: Str<P>, version: Option<Str<P>>) -> Failed {
        match version {
            Some(version) => self.fail_with(Text::UndefinedVersion, name.address(), version.address()),
            None => self.fail_with(Text::Undefined, name.address(), 0),
        }
    }
}

impl<P: Platform> Relocator<P> {
    /// Applies the relocation at `entry`, and any run that it starts. Returns the next entry.
    #[inline(always)]
    fn apply(&mut self, entry: u32) -> Result<u32> {
        let (object, platform) = (self.object, self.object.platform);
        let (link_address, info) = (platform.load_whole(entry), platform.load_whole(entry + 4));
        let next = entry + RELOCATION_SIZE;
        let kind = object.standard_kind(info & 0xff);
        if kind == R_XTENSA_NONE {
            return Ok(next);
        }
        let is_pair = kind == R_XTENSA_FUNCDESC_VALUE || kind == R_XTENSA_TLSDESC;
        let segment = object.segment_for_place(link_address, if is_pair { 8 } else { 4 })?;
        let place = link_address.wrapping_add(segment.displacement());
        let relocation = Relocation { entry, info, addend: platform.load_whole(entry + 8), place, segment };
        if is_pair && place & 3 != 0 {
            return Err(object.damaged(Text::RelocationTable));
        }
        match kind {
            R_XTENSA_FUNCDESC_VALUE => return self.fill_descriptor(&relocation),
            R_XTENSA_SYM32 | R_XTENSA_GLOB_DAT | R_XTENSA_32 => return self.fill_address(&relocation),
            OLD_RELATIVE => {
                object.translate_at(place);
                return Ok(runs::translate_in_place::<P, RELOCATION_SIZE>(
                    object,
                    next,
                    self.end,
                    &Window::new(segment, 4),
                ));
            }
            R_XTENSA_FUNCDESC => self.fill_function_pointer(&relocation)?,
            R_XTENSA_TLS_TPOFF | R_XTENSA_TLSDESC => self.fill_tls(&relocation, is_pair)?,
            _ => return Err(object.fail_with(Text::UnknownRelocation, info & 0xff, 0)),
        }
        Ok(next)
    }

    /// `None` for a symbol that is missing. Unless that is weak, the load is then failing.
    #[inline(never)]
    fn definition(&mut self, info: u32, is_tls: bool) -> Result<Option<Symbol<P>>> {
        let (object, index) = (self.object, info >> 8);
        if index != self.last_index || index == 0 {
            let reference = object.symbol(index)?;
            (self.last_index, self.last_definition) = (index, object.resolve(reference)?);
            if self.last_definition.is_none() && reference.attributes().binding() != STB_WEAK {
                self.miss(reference)?;
            }
        }
        match self.last_definition {
            Some(found) if (found.attributes().kind() == STT_TLS) != is_tls => Err(object.fail_with(
                Text::TlsMismatch,
                found.name()?.address(),
                found.object.path().address(),
            )),
            definition => Ok(definition),
        }
    }

    /// A start prints a line for each missing symbol. A dlopen has one message, and names as many as fit.
    #[cold]
    #[inline(never)]
    fn miss(&mut self, reference: Symbol<P>) -> Result<()> {
        let (object, linker) = (self.object, self.object.linker());
        let (error, name) = (linker.error(), reference.name()?);
        let is_first_of_object = !core::mem::replace(&mut self.has_missed, true);
        if !linker.is(Mode::RUNNING) {
            object.miss_symbol(reference);
            linker.report_fatal();
        } else if !linker.has_error() {
            object.miss_symbol(reference);
            linker.enter(Mode::FAILING);
        } else if error.length() + name.len() + if is_first_of_object { object.path().len() } else { 0 }
            > LONGEST_LIST
        {
            error.format(Text::AndMore, 0, 0, 0);
            return Err(Failed);
        } else {
            error.format(
                if is_first_of_object { Text::AnotherFile } else { Text::Comma },
                object.path().address(),
                0,
                0,
            );
            error.format(Text::Itself, name.address(), 0, 0);
        }
        Ok(())
    }

    #[inline(never)]
    fn fill_address(&mut self, relocation: &Relocation<P>) -> Result<u32> {
        let (object, next) = (self.object, relocation.entry + RELOCATION_SIZE);
        let base = self.definition(relocation.info, false)?.map_or(0, Symbol::address);
        object.put(relocation.place, base.wrapping_add(relocation.addend));
        if base == object.linker().exports().stack_guard_cell().address {
            object.linker().seed_stack_guard();
        }
        if next == self.end || object.platform.load_whole(next + 4) != relocation.info {
            return Ok(next);
        }
        Ok(runs::add_base(
            object.platform,
            next,
            self.end,
            relocation.info,
            base,
            &Window::new(relocation.segment, 4),
        ))
    }

    #[inline(never)]
    fn fill_function_pointer(&mut self, relocation: &Relocation<P>) -> Result<()> {
        let pointer = match self.definition(relocation.info, false)? {
            Some(function) if !function.object.is(State::RELOCATED) && function.is_bound_by_linker() => {
                self.object.mark(State::AWAITS_POINTERS);
                0
            }
            Some(function) if function.attributes().is_defined() => {
                function.descriptor(relocation.addend)?.get()
            }
            _ => 0,
        };
        self.object.put(relocation.place, pointer);
        Ok(())
    }

    #[inline(never)]
    fn fill_descriptor(&mut self, relocation: &Relocation<P>) -> Result<u32> {
        let (object, platform) = (self.object, self.object.platform);
        let next = relocation.entry + RELOCATION_SIZE;
        let reference = object.symbol(relocation.info >> 8)?;
        let function = match self.policy {
            Policy::Now => self.definition(relocation.info, false)?,
            Policy::DeferMissing => object.resolve(reference)?,
            Policy::DeferAll => reference.attributes().binds_locally().then_some(reference),
        };
        let (entry, got) = match function {
            Some(function) => (function.address().wrapping_add(relocation.addend), function.object.got()),
            None if self.policy == Policy::Now => (0, 0),
            None => (platform.routine(Routine::Deferred), relocation.entry + 1),
        };
        platform.store(relocation.place, entry);
        platform.store(relocation.place + 4, got);
        if function.is_some() || self.policy != Policy::DeferAll {
            return Ok(next);
        }
        let info_limit = object.symbol_limit().min(0x00ff_ffff) << 8 | relocation.info & 0xff;
        Ok(runs::defer(platform, next, self.end, info_limit, entry, &Window::new(relocation.segment, 8)))
    }

    #[inline(never)]
    fn fill_tls(&mut self, relocation: &Relocation<P>, is_descriptor: bool) -> Result<()> {
        let Relocation { entry, info, addend, place, .. } = *relocation;
        let object = self.object;
        let (module, offset) = if info >> 8 != 0 {
            let variable = self.definition(info, true)?;
            (variable.map(|variable| variable.object), variable.map_or(0, Symbol::value).wrapping_add(addend))
        } else if is_descriptor {
            (Some(object), addend)
        } else {
            let first = OwnTls { first_entry: entry, last_entry: entry, lowest: addend, highest: addend };
            let own = self.own_tls.get_or_insert(first);
            (own.last_entry, own.lowest, own.highest) =
                (entry, own.lowest.min(addend), own.highest.max(addend));
            return Ok(());
        };
        if module.is_some_and(|module| module.tls_size() == 0 || offset > module.tls_size()) {
            return Err(object.damaged(Text::TlsSegment));
        }
        if is_descriptor {
            return object.linker().fill_tls_descriptor(place, module, offset);
        }
        let base = module.map_or(Ok(0), |module| module.static_tls_offset(object))?;
        object.put(place, base.wrapping_add(offset));
        Ok(())
    }
}
