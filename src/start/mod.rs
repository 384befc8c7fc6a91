//! From the kernel's registers to the program's entry point.

mod adopt;
mod command;
mod environment;
mod preload;
mod program;
mod self_test;
mod stack;
mod statistics;

use core::ops::ControlFlow;

use crate::abi::{Exports, LoadMap};
use crate::debugger::Change;
use crate::elf::constants::*;
use crate::link::{Policy, apply_own_fixups};
use crate::linker::Mode;
use crate::platform::Routine;
use crate::{Failed, Linker, Platform, Result, State, Text};

/// The exit status when a program cannot be linked, as in glibc.
pub const FAILURE_STATUS: u32 = 127;

/// What the kernel gave the loader.
#[derive(Clone, Copy)]
pub struct Boot {
    /// [`crate::abi::STATE_SIZE`] zeroed bytes at the end of the loader's data segment.
    pub state: u32,
    pub stack: u32,
    /// a4.
    pub program_map: u32,
    /// a5: 0 if the loader was run as a command, and `program_map` is its own.
    pub loader_map: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    /// Jump to `entry` with the initial stack pointer, and the others in a4, a5 and a11.
    Run {
        entry: u32,
        load_map: u32,
        finaliser: u32,
        got: u32,
    },
    Exit(u32),
}

/// Applies the loader's `.rofixup` list and returns its GOT. It needs no state and no constant.
pub fn relocate_self<P: Platform>(platform: P, load_map: u32, list: u32, list_end: u32) -> u32 {
    apply_own_fixups(LoadMap { platform, address: load_map }, list, list_end)
}

/// Links the program and runs its libraries' initialisers. Failures are reported on standard error.
pub fn start<P: Platform>(platform: P, boot: &Boot) -> Outcome {
    let linker = Linker::in_state(platform, boot.state);
    linker.prepare();
    linker.read_stack(boot.stack);
    if linker.receive_segment(LoadMap { platform, address: boot.program_map }, 0) {
        linker.enter(Mode::PROGRAM_IN_RAM);
    }
    linker.mend_executed_path();
    linker.launch(boot).unwrap_or_else(|Failed| {
        if linker.has_error() {
            linker.report_fatal();
        }
        Outcome::Exit(FAILURE_STATUS)
    })
}

impl<P: Platform> Linker<P> {
    /// The linker in the memory that was given to [`start`].
    #[inline(always)]
    pub fn in_state(platform: P, state: u32) -> Self {
        Self::at(platform, state + Exports::<P>::SIZE)
    }

    #[inline(always)]
    fn launch(self, boot: &Boot) -> Result<Outcome> {
        let is_command = boot.loader_map == 0;
        self.adopt_loader(if is_command { boot.program_map } else { boot.loader_map })?;
        if let ControlFlow::Break(status) = self.read_environment() {
            return Ok(Outcome::Exit(status));
        }
        if is_command && self.is(Mode::PROGRAM_IN_RAM) {
            self.loader().segment_at(self.loader().first_segment()).set_bus_distance(self.bus_distance());
        }
        if self.is(Mode::FAST_CONSTANTS) && !self.is_on_esp32s3() {
            self.leave(Mode::FAST_CONSTANTS);
        }
        if !is_command {
            self.adopt_program(boot.program_map)?;
        } else if let ControlFlow::Break(status) = self.read_command_line()? {
            return Ok(Outcome::Exit(status));
        }
        self.load_libraries()?;
        if self.is(Mode::LIST) {
            self.list(self.loader().soname().unwrap_or(self.loader().path()), self.loader());
            // ldd has succeeded once it has said what is missing.
            let has_failed = self.is(Mode::FAILING) && self.is(Mode::VERIFY);
            return Ok(Outcome::Exit(if has_failed { FAILURE_STATUS } else { 0 }));
        }
        self.link_libraries()?;
        if self.is(Mode::VERIFY) {
            return Ok(Outcome::Exit(0));
        }
        self.initialise()
    }

    #[inline(never)]
    fn load_libraries(self) -> Result<()> {
        let program = self.program();
        program.mark(State::GLOBAL | State::INITIALISED);
        self.set_last_global(program);
        self.publish_to_debugger()?;
        let slot = program.find_tag(program.dynamic(), DT_DEBUG).map_or(0, |slot| slot.get());
        if program.segment_holding(slot).is_some_and(|segment| segment.is_writable()) {
            self.platform.store(slot, self.exports().debug_address());
        }
        self.announce(Change::Add);

        self.load_preloads();
        self.load_dependencies(program)?;
        self.forget_cache();
        self.append_to_chain(self.loader());
        for object in self.objects() {
            self.make_global(object);
            if object.is(State::LIBC) && self.libc().is_none() {
                self.set_libc(Some(object));
            }
        }
        self.set_last_permanent_global(self.last_global());
        Ok(())
    }

    #[inline(never)]
    fn link_libraries(self) -> Result<()> {
        // Without a library, the symbols that it has would drown the message about it.
        self.objects().try_for_each(|object| object.check_needed_versions())?;
        if self.is(Mode::FAILING) {
            return Err(Failed);
        }
        self.lay_out_permanent_tls();
        let program = self.program();
        if program.is(State::EXECUTABLE) {
            program.apply_fixups(self.auxiliary(AT_ENTRY))?;
        }
        self.build_index();
        // The program goes last, since its libraries may have to show which numbering it uses. Its own calls
        // are bound at once, so that a function that it lacks stops it here, as under stock.
        for library in self.objects().skip(1) {
            library.relocate(Policy::Now, true)?;
        }
        program.relocate(Policy::Now, false)?;
        self.free_index();
        if self.is(Mode::FAILING) {
            self.report_missing_functions(0);
            return Err(Failed);
        }
        self.objects().try_for_each(|object| object.fill_awaited_pointers())?;
        program.check_array(self.preinit_array(), self.preinit_array_size())?;
        self.objects().try_for_each(|object| object.check_arrays())
    }

    #[inline(never)]
    fn initialise(self) -> Result<Outcome> {
        let program = self.program();
        self.start_first_thread()?;
        self.meet_libc_contract()?;
        self.refill_target_pool();
        let schedule = self.schedule(program)?;
        let outcome = Outcome::Run {
            entry: self.auxiliary(AT_ENTRY),
            load_map: program.load_map_for_crt1()?,
            finaliser: self.routine_descriptor(self.platform.routine(Routine::Finaliser))?,
            got: program.got(),
        };
        self.report_start_statistics();
        self.enter(Mode::RUNNING);
        self.announce(Change::None);

        self.lock();
        // glibc's preinit functions can use libc, so here too it is ready first.
        if let Some(libc) = self.libc() {
            libc.initialise();
        }
        for index in 0..self.preinit_array_size() / 4 {
            let entry = self.platform.load_whole(self.preinit_array() + index * 4);
            let is_relocated = program.is(State::FIXED_UP) || !program.is(State::EXECUTABLE);
            program.call(if is_relocated { entry } else { program.translate(entry) });
        }
        self.run_initialisers(schedule);
        self.unlock();
        Ok(outcome)
    }

    /// Fills the variables that libc reads before it has run any code of its own.
    fn meet_libc_contract(self) -> Result<()> {
        let exports = self.exports();
        exports.set_page_size(crate::platform::PAGE);
        exports.set_stack_end(self.stack());
        exports.set_error_catch_tsd(self.routine_descriptor(self.platform.routine(Routine::ErrorSlot))?);
        if let Some(symbol) = self.find_global(Text::Environ) {
            let place = symbol.object.writable(symbol.value(), 4).filter(|place| place.get() & 3 == 0);
            self.platform
                .store(place.ok_or_else(|| symbol.object.damaged(Text::Environ))?.get(), self.environment());
        }
        Ok(())
    }

    /// Makes `__stack_chk_guard` random, when something first binds to it.
    #[cold]
    #[inline(never)]
    pub(crate) fn seed_stack_guard(self) {
        if self.exports().stack_guard() == 0 {
            let weak_seed = || (self.stack() ^ self.platform.process_id()).wrapping_mul(0x9e37_79b1);
            // A zero byte first stops string functions from reading or rewriting it.
            let guard = self.platform.random_word().unwrap_or_else(weak_seed) & !0xff;
            self.exports().set_stack_guard(guard.max(0x100));
        }
    }
}
