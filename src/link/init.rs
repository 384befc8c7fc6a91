//! Calling initialisers and finalisers. The state lock is held on entry, and let go for each call.

use core::num::NonZeroU32;

use super::Schedule;
use super::lazy::Target;
use crate::elf::constants::STT_FUNC;
use crate::elf::{Query, Wanted};
use crate::linker::Mode;
use crate::support::Array;
use crate::{Linker, Object, Platform, Result, State, Str, Text};

impl<P: Platform> Object<P> {
    /// The code that an entry of an array leads to, and its GOT. The entry may have been bound to another object's
    /// function. One that C code wrote is a function pointer, and so a descriptor's address.
    #[inline(never)]
    fn target_of(self, entry: u32) -> Option<Target> {
        if self.has_code_at(entry) {
            return Some((NonZeroU32::new(entry)?, self.got()));
        }
        self.linker().objects().find_map(|owner| {
            let code =
                if owner.has_code_at(entry) { NonZeroU32::new(entry) } else { owner.described_by(entry) };
            Some((code.filter(|code| owner.has_code_at(code.get()))?, owner.got()))
        })
    }

    /// Makes sure, after relocation, that an array only leads to code. Linkers pad with 0 and -1.
    #[inline(never)]
    pub(crate) fn check_array(self, array: u32, size: u32) -> Result<()> {
        // crt1 has yet to relocate these.
        if self.is(State::EXECUTABLE) && !self.is(State::FIXED_UP) {
            return Ok(());
        }
        for index in 0..size / 4 {
            let entry = self.platform.load_whole(array + index * 4);
            if entry.wrapping_add(1) > 1 && self.target_of(entry).is_none() {
                return Err(self.damaged(Text::Initialisers));
            }
        }
        Ok(())
    }

    #[inline(never)]
    pub(crate) fn check_arrays(self) -> Result<()> {
        self.check_array(self.init_array(), self.init_array_size())?;
        self.check_array(self.fini_array(), self.fini_array_size())
    }

    /// Calls code with `argc`, `argv` and `envp`, as glibc does.
    #[inline(never)]
    pub(crate) fn call(self, entry: u32) {
        if entry.wrapping_add(1) > 1
            && let Some((entry, got)) = self.target_of(entry)
        {
            let linker = self.linker();
            let (count, arguments) = (self.platform.load(linker.stack()), linker.stack() + 4);
            linker.unlock();
            self.platform.call(count, arguments, linker.environment(), entry.get(), got);
            linker.lock();
        }
    }

    #[inline(never)]
    fn run_init_array(self) {
        for index in 0..self.init_array_size() / 4 {
            self.call(self.platform.load_whole(self.init_array() + index * 4));
        }
    }

    #[inline(never)]
    fn run_fini_array(self) {
        for index in (0..self.fini_array_size() / 4).rev() {
            self.call(self.platform.load_whole(self.fini_array() + index * 4));
        }
    }

    #[inline(never)]
    pub(crate) fn initialise(self) {
        if !self.is(State::INITIALISED) {
            self.mark(State::INITIALISED);
            self.trace_library(Text::TraceInit);
            self.call(self.init());
            self.run_init_array();
            self.mark(State::CONSTRUCTED);
        }
    }

    #[inline(never)]
    fn finalise(self) {
        self.mark(State::FINALISED);
        self.trace_library(Text::TraceFini);
        self.run_fini_array();
        if self.is(State::PRIVATE) {
            self.run_exit_handlers();
        }
        self.call(self.fini());
    }

    /// Follows the finalisers of an object that is to be unloaded.
    #[inline(never)]
    fn end(self) {
        // Linked statically, libstdc++ has a pool for exceptions that nothing else frees.
        self.call(self.own_function(Text::FreeCxxPool));
        self.mark(State::ENDED);
        self.linker().remove_global(self);
    }

    /// The code of a function that this very object defines, or 0.
    #[inline(never)]
    pub(crate) fn own_function(self, name: Text) -> u32 {
        let symbol = self.find(&mut Query::new(Str::constant(self.platform, name), Wanted::Newest));
        let entry = symbol
            .filter(|symbol| symbol.attributes().kind() == STT_FUNC)
            .map_or(0, |symbol| symbol.address());
        if self.has_code_at(entry) { entry } else { 0 }
    }
}

impl<P: Platform> Linker<P> {
    /// Runs a schedule and frees it.
    #[inline(never)]
    pub(crate) fn run_initialisers(self, schedule: Schedule) {
        Array::<P, Object<P>>::at(self.platform, schedule.list, schedule.count).for_each(Object::initialise);
        schedule.free(self);
    }

    /// Finalises every initialised object that is not `spared`. Returns false, with some still to do, if a
    /// finaliser opened, closed or bound something, since the order may then be another.
    #[inline(never)]
    pub(crate) fn run_finalisers(self, leader: Object<P>, spared: State) -> bool {
        self.leave(Mode::CHANGED | Mode::COLLECTION_DUE);
        let mut next = Some(self.sort_for_finalisers(leader));
        while let Some(object) = next {
            if object.is(State::INITIALISED)
                && !object.is(spared | State::FINALISED)
                && object != self.program()
            {
                object.finalise();
                if !spared.is_empty() {
                    object.end();
                }
                if self.is(Mode::CHANGED | Mode::COLLECTION_DUE) {
                    return false;
                }
            }
            next = object.next_sorted();
        }
        true
    }

    /// `_dl_app_init_array`. libc itself calls the program's DT_INIT and DT_FINI.
    pub fn initialise_program(self) {
        self.lock();
        self.program().run_init_array();
        self.unlock();
    }

    /// `_dl_app_fini_array`.
    pub fn finalise_program(self) {
        self.lock();
        self.program().run_fini_array();
        self.unlock();
    }

    /// The function that the program is given in a5: finalises every library, opened ones included. Nothing is
    /// unmapped meanwhile, since other threads may still be running. All stays usable, because the caller may be a
    /// child of `vfork`, whose parent goes on in this same memory.
    pub fn finalise(self) {
        self.lock();
        self.with_load_lock(|| {
            let outer = self.mode() & Mode::COLLECTING;
            self.enter(Mode::COLLECTING);
            while !self.run_finalisers(self.program(), State::empty()) {}
            self.leave(Mode::COLLECTING);
            self.enter(outer | Mode::CHANGED);
        });
        self.report_stack_use();
        self.unlock();
    }
}
