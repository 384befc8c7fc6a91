//! From the kernel's registers to the program's entry point.

mod adopt;
mod command;
mod environment;
pub(crate) mod painted_stack;
mod plan;
mod preload;
mod self_test;
mod state;
mod statistics;

use core::ops::ControlFlow;

use crate::addr::{Addr, Ram};
use crate::arch::xtensa::buses::Buses;
use crate::arch::xtensa::load_map::LoadMap;
use crate::diagnostics::{Failed, Result};
use crate::elf::Flags;
use crate::elf::constants::AT_ENTRY;
use crate::elf::dynamic::Functions;
use crate::handles::Linker;
use crate::layout;
use crate::libc::uclibc::Libc;
use crate::link::descriptor::pointer_to_routine;
use crate::link::order::Schedule;
use crate::link::{Index, Links, Policy, init, lazy, make_global};
use crate::load::{self, Backing, Cache, Image};
use crate::memory::ToWord;
use crate::plan::Plan;
use crate::platform::{Platform, Routine};
use crate::process::{Change, Life, Mode};
use crate::tls::Tls;
use state::Start;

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

/// Links the program and runs its libraries' initialisers. Failures are reported on standard error.
pub fn start<P: Platform>(platform: P, boot: &Boot) -> Outcome {
    let start = Start::begin(Linker::new(platform, Ram::vouch(boot.state) + layout::exports::SIZE));
    let map_at = |address: u32| LoadMap::new(platform, Ram::vouch(address));
    let loader_map = (boot.loader_map != 0).then(|| map_at(boot.loader_map));
    start.launch(Ram::vouch(boot.stack), map_at(boot.program_map), loader_map).unwrap_or_else(|Failed| {
        if start.log().has_error() {
            start.log().report_fatal();
        }
        Outcome::Exit(FAILURE_STATUS)
    })
}

impl<P: Platform> Start<P> {
    /// Without a map for the loader, it was run as a command, and is itself the kernel's program.
    fn launch(self, stack: Ram, program_map: LoadMap<P>, loader_map: Option<LoadMap<P>>) -> Result<Outcome> {
        let (linker, buses) = (self.linker, Buses::of(self.linker));
        linker.adopt_stack(self.starting, stack);
        buses.prepare(stack);
        let is_in_ram = self.receive_segment(program_map, 0);
        linker.mend_executed_path(self.starting);
        self.adopt_loader(loader_map.unwrap_or(program_map))?;
        if let ControlFlow::Break(status) = self.read_environment() {
            return Ok(Outcome::Exit(status));
        }
        if linker.is(Mode::FAST_CONSTANTS) && !self.is_on_esp32s3() {
            linker.leave(self.starting, Mode::FAST_CONSTANTS);
        }
        if loader_map.is_some() {
            self.adopt_program(program_map, is_in_ram)?;
        } else {
            if is_in_ram {
                Backing::of(linker.loader().elf().text()).note_bus_distance(buses.distance());
            }
            if let ControlFlow::Break(status) = self.read_command_line()? {
                return Ok(Outcome::Exit(status));
            }
        }
        self.load_libraries()?;
        if linker.is(Mode::LIST) {
            return Ok(Outcome::Exit(self.finish_list()));
        }
        let preinit = linker.program().elf().preinit_array()?;
        self.link_libraries(preinit)?;
        if linker.is(Mode::VERIFY) {
            return Ok(Outcome::Exit(0));
        }
        self.initialise(preinit)
    }

    fn load_libraries(self) -> Result<()> {
        let (linker, held) = (self.linker, self.held());
        // libc runs the program's own initialisers.
        linker.program().step_to(held, Life::Initialising);
        linker.begin_globals(self.starting);
        let breakpoint = pointer_to_routine(linker, held, Routine::DebugState)?;
        linker.publish_to_debugger(self.starting, breakpoint, Image::of(linker.loader()).got());
        linker.announce(held, Change::Add);

        self.load_preloads();
        self.choose_plan();
        load::load_dependencies(held, linker.program())?;
        self.load_crash_library();
        Cache::of(linker).forget(held);
        linker.append_to_chain(held, linker.loader());
        linker.objects().for_each(|object| make_global(held, object));
        linker.seal_globals(self.starting);
        Libc::of(linker).identify(self.starting);
        Plan::of(linker).confirm(self.starting);
        Ok(())
    }

    /// Returns the exit status. ldd has succeeded once it has said what is missing.
    fn finish_list(self) -> u32 {
        let loader = self.linker.loader();
        load::list(loader.elf().soname().unwrap_or(loader.path()), loader);
        if self.log().is_failing() && self.linker.is(Mode::VERIFY) { FAILURE_STATUS } else { 0 }
    }

    fn link_libraries(self, preinit: Functions) -> Result<()> {
        let (linker, held, program) = (self.linker, self.held(), self.linker.program());
        let needs_lookups = !Plan::of(linker).is_followed();
        // Without a library, the symbols that it has would drown the message about it.
        if needs_lookups {
            linker.objects().try_for_each(|object| load::check_needed_versions(held, object))?;
        }
        if self.log().is_failing() {
            return Err(Failed);
        }
        Tls::of(linker).lay_out_permanent(self.starting);
        if program.elf().is(Flags::EXECUTABLE) {
            Links::of(program).apply_fixups(held, Addr::new(linker.auxiliary(AT_ENTRY)))?;
        }
        if needs_lookups || linker.is(Mode::BIND_NOW) {
            Index::of(linker).build(self.starting);
        }
        // The program goes last, since its libraries may have to show which numbering it uses. Its own calls
        // are bound at once, so that a function that it lacks stops it here, as under stock.
        for library in linker.objects().skip(1) {
            Links::of(library).relocate(held, Policy::Now, true)?;
        }
        Links::of(program).relocate(held, Policy::Now, false)?;
        Index::of(linker).free(self.starting);
        if self.log().is_failing() {
            lazy::report_missing_functions(linker, held, Addr::NULL);
            return Err(Failed);
        }
        for object in linker.objects() {
            Links::of(object).fill_awaited_pointers(held)?;
            init::check_arrays(held, object)?;
        }
        Plan::of(linker).finish(self.starting);
        init::check_array(held, program, preinit)
    }

    fn initialise(self, preinit: Functions) -> Result<Outcome> {
        let (linker, held, program) = (self.linker, self.held(), self.linker.program());
        let libc = Libc::of(linker);
        Tls::of(linker).start_first_thread(self.starting)?;
        libc.fill_variables(self.starting, pointer_to_routine(linker, held, Routine::ErrorSlot)?)?;
        lazy::refill_pool(linker, held);
        let schedule = Schedule::of(held, program)?;
        let (entry, load_map) = Links::of(program).entry(held, Addr::new(linker.auxiliary(AT_ENTRY)))?;
        let outcome = Outcome::Run {
            entry: entry.get(),
            load_map: load_map.to_word(),
            finaliser: pointer_to_routine(linker, held, Routine::Finaliser)?.get(),
            got: Image::of(program).got().get(),
        };
        statistics::report_start(linker);
        linker.enter(self.starting, Mode::RUNNING);
        linker.announce(held, Change::None);

        linker.locked(|guard| {
            // glibc's preinit functions can use libc, so here too it is ready first.
            if let Some(libc) = libc.object() {
                init::initialise(guard, libc);
            }
            init::run_preinit_array(guard, program, preinit);
            schedule.run(linker, guard);
        });
        Ok(outcome)
    }
}
