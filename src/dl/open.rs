//! `dlopen`. All that can fail comes first, under the state lock, where no other thread sees it; a failure is
//! undone in one place. Only then are the objects published and their constructors run.

use bitflags::bitflags;

use super::collect::with_load_lock;
use super::error::answer;
use super::release::release_after;
use super::uses::Uses;
use crate::addr::Addr;
use crate::diagnostics::{Failed, Result};
use crate::handles::{Linker, Object, Str};
use crate::link::order::Schedule;
use crate::link::{Links, Policy, init, make_global};
use crate::load::{Cache, ProgramFile, Purpose, Request, check_needed_versions, load_dependencies};
use crate::platform::Platform;
use crate::process::{Change, Guard, Held, Life, Loading, Traits};
use crate::support::File;
use crate::texts::Text;
use crate::tls::Block;

bitflags! {
    #[derive(Clone, Copy, Debug)]
    pub struct OpenFlags: u32 {
        const LAZY = 1;
        const NOW = 2;
        const NO_LOAD = 4;
        const DEEP_BIND = 8;
        const GLOBAL = 0x100;
        const NO_DELETE = 0x1000;
    }
}

/// Returns the handle, or 0.
pub fn dlopen<P: Platform>(linker: Linker<P>, name: Option<Str<P>>, flags: OpenFlags, caller: Addr) -> u32 {
    let name = name.filter(|name| !name.is_empty());
    answer(linker, 0, |guard| {
        let opened = if !flags.intersects(OpenFlags::LAZY | OpenFlags::NOW | OpenFlags::NO_LOAD) {
            let log = linker.log();
            return Err(log.fail(name.unwrap_or(log.program_name()), Text::BadMode, flags.bits(), 0));
        } else if let Some(name) = name {
            let purpose =
                if flags.contains(OpenFlags::NO_LOAD) { Purpose::OnlyIfLoaded } else { Purpose::Library };
            with_load_lock(linker, guard, |guard, loading| {
                let request = Request {
                    linker,
                    name,
                    requester: Some(linker.caller_at(guard.held(), caller)),
                    purpose,
                };
                Opening::new(request, flags, None).open(guard, loading, |_, _| Ok(()))
            })?
        } else {
            Uses::of(linker.program()).open_once_more(guard.held());
            linker.program()
        };
        Ok(Uses::of(opened).handle())
    })
}

pub struct Opening<'a, P> {
    request: Request<P>,
    flags: OpenFlags,
    /// The file to load, in place of a search for the name.
    file: Option<&'a File<P>>,
    /// The objects after this one are new.
    last_old: Object<P>,
    schedule: Schedule,
}

impl<'a, P: Platform> Opening<'a, P> {
    pub fn new(request: Request<P>, flags: OpenFlags, file: Option<&'a File<P>>) -> Self {
        let last_old = request.linker.last().unwrap_or(request.linker.loader());
        Self { request, flags, file, last_old, schedule: Schedule::EMPTY }
    }

    /// `approve` sees the object once it is linked, and before any of its code has run.
    pub fn open(
        &mut self,
        guard: &mut Guard,
        _: Loading,
        approve: impl FnOnce(Held, Object<P>) -> Result<()>,
    ) -> Result<Object<P>> {
        if self.request.linker.is_interrupted() {
            return Err(Failed);
        }
        let staged = self.stage(guard.held()).and_then(|root| approve(guard.held(), root).map(|()| root));
        self.conclude(guard, staged)
    }

    fn stage(&mut self, held: Held) -> Result<Object<P>> {
        let linker = self.request.linker;
        linker.note_change();
        let root = self.load_root(held)?;
        let (links, first_new) = (Links::of(root), self.last_old.next());
        if let Some(first_new) = first_new {
            load_dependencies(held, first_new)?;
        }
        let had_scope = links.scope_count() != 0;
        if !had_scope && root != linker.program() {
            links.build_scope(held)?;
        }
        if let Some(first_new) = first_new {
            self.link(held, first_new, root)?;
        }
        if !root.has_reached(Life::Initialising) {
            self.schedule = Schedule::of(held, root).inspect_err(|_| {
                if !had_scope {
                    links.free_scope(held);
                }
            })?;
        }
        Ok(root)
    }

    fn load_root(&self, held: Held) -> Result<Object<P>> {
        let Request { linker, name, purpose, .. } = self.request;
        let found = match self.file {
            Some(file) => {
                linker.scratch(held).cleared().push_str(name);
                self.request.load_file(held, file)
            }
            None => {
                ProgramFile::of(linker).identify(held);
                self.request.find(held)
            }
        };
        // As in glibc, it is no error for RTLD_NOLOAD that the object is not loaded.
        if purpose == Purpose::OnlyIfLoaded {
            linker.log().forget_error();
        }
        found?.ok_or(Failed)
    }

    fn link(&self, held: Held, first_new: Object<P>, root: Object<P>) -> Result<()> {
        let is_lazy = !self.flags.contains(OpenFlags::NOW);
        for object in first_new.and_later() {
            Links::of(object).join_group(held, root, self.flags.contains(OpenFlags::DEEP_BIND));
            check_needed_versions(held, object)?;
            if object.elf().tls_size() != 0 {
                Block::of(object).number(held);
            }
        }
        for object in first_new.and_later() {
            Links::of(object).relocate(
                held,
                if is_lazy { Policy::DeferMissing } else { Policy::Now },
                is_lazy,
            )?;
        }
        if root.log().is_failing() {
            return Err(Failed);
        }
        for object in first_new.and_later() {
            Links::of(object).fill_awaited_pointers(held)?;
            init::check_arrays(held, object)?;
            Block::of(object).install(held)?;
        }
        Ok(())
    }

    fn conclude(&self, guard: &mut Guard, staged: Result<Object<P>>) -> Result<Object<P>> {
        let (linker, held) = (self.request.linker, guard.held());
        Cache::of(linker).forget(held);
        linker.log().end_failing();
        match staged {
            Ok(root) => self.publish(held, root),
            Err(Failed) => {
                self.schedule.free(linker, held);
                release_after(held, self.last_old);
            }
        }
        linker.announce(held, Change::None);
        staged.inspect(|_| self.schedule.run(linker, guard))
    }

    fn publish(&self, held: Held, root: Object<P>) {
        self.last_old.and_later().for_each(|object| _ = object.step_to(held, Life::Ready));
        Uses::of(root).open_once_more(held);
        if self.flags.contains(OpenFlags::NO_DELETE) {
            root.acquire(held, Traits::NO_DELETE);
        }
        if self.flags.contains(OpenFlags::GLOBAL) {
            Links::of(root).scope().for_each(|member| make_global(held, member));
        }
    }
}
