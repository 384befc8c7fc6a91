//! The steps of a reload.

use super::gate::Brackets;
use super::module::{Module, Modules};
use super::source::{Source, Wish};
use crate::addr::Addr;
use crate::arch::xtensa::descriptor::Callee;
use crate::diagnostics::Result;
use crate::dl::collect::{close, with_load_lock};
use crate::dl::error::{FAILURE, answer, keep_error};
use crate::dl::thread_exit::run_retired_destructors;
use crate::handles::{Linker, Object};
use crate::load::Image;
use crate::platform::Platform;
use crate::process::{Guard, Held, Loading};
use crate::texts::Text;
use crate::tls::Caller;

/// `module` is the caller's pointer, which is checked.
pub fn hotreload<P: Platform>(linker: Linker<P>, module: u32, source: Source, caller: Addr) -> u32 {
    let status = answer(linker, FAILURE, |guard| {
        let wish = Wish { linker, module: Modules::of(linker).find(guard.held(), module)?, caller };
        wish.admit(guard.held())?;
        wish.replace(guard, source).map(|()| 0)
    });
    if status == 0 {
        run_retired_destructors(linker);
    }
    status
}

impl<P: Platform> Wish<P> {
    /// Refuses a reload that would wait for this very thread, or begin again without end.
    fn admit(&self, held: Held) -> Result<()> {
        let Self { linker, module, caller } = *self;
        if linker.is_interrupted()
            || Brackets::of(Caller::current_locked(linker, held)).depth() != 0
            || module.current().is_some_and(|current| current.elf().has_code_at(caller))
            || module.writer().is_mine(linker)
            || (module.is_changing() && linker.holds_load_lock())
        {
            return Err(Modules::of(linker).refuse(Text::ReloadFromInside));
        }
        Ok(())
    }

    fn replace(&self, guard: &mut Guard, source: Source) -> Result<()> {
        let new = match source {
            Source::Unregister => None,
            _ => Some(self.change(guard, |guard, loading| self.open(guard, loading, source))?),
        };
        let swapped = self.swap_as_writer(guard, new);
        // The message must be in the thread's hands before destructors can make calls that fail.
        keep_error(self.linker, guard.held());
        if let Some(unused) = swapped.unwrap_or(new) {
            self.change(guard, |guard, loading| close(guard, loading, unused));
        }
        if new.is_none() && swapped.is_ok() {
            Modules::of(self.linker).forget(guard.held(), self.module);
        }
        swapped.map(drop)
    }

    fn change<T>(&self, guard: &mut Guard, action: impl FnOnce(&mut Guard, Loading) -> T) -> T {
        with_load_lock(self.linker, guard, |guard, loading| {
            self.module.set_is_changing(true);
            let result = action(guard, loading);
            self.module.set_is_changing(false);
            result
        })
    }

    /// Returns the version that was current.
    fn swap_as_writer(&self, guard: &mut Guard, new: Option<Object<P>>) -> Result<Option<Object<P>>> {
        let Self { linker, module, .. } = *self;
        let swapped = module.writer().hold(linker, guard, |guard| {
            let old = module.current();
            new.map_or(Ok(()), |new| module.find_symbols(guard.held(), new, true))?;
            let is_accepted = linker.unlocked(guard, || swap(module, new));
            new.filter(|_| !is_accepted).map_or(Ok(old), |refused| Err(refused.fail(Text::RestoreRefused)))
        });
        swapped.unwrap_or_else(|| Err(Modules::of(linker).refuse(Text::ReloadWouldWait)))
    }
}

/// Makes `new` the current version. False if its restore hook refuses.
fn swap<P: Platform>(module: Module<P>, new: Option<Object<P>>) -> bool {
    module.shut_gate();
    let is_accepted = new.is_none_or(|new| {
        let state = module.current().map_or(0, |old| call_hook(old, Text::SaveHook, 0));
        call_hook(new, Text::RestoreHook, state) == 0
    });
    if is_accepted {
        module.fill_slots(new);
    }
    module.open_gate();
    is_accepted
}

/// Returns 0 if the object has no such function.
fn call_hook<P: Platform>(version: Object<P>, name: Text, argument: u32) -> u32 {
    let hook = Callee::new(version.elf().known_function(name), Image::of(version).got());
    hook.map_or(0, |hook| hook.call(version.platform, argument, 0, 0))
}
