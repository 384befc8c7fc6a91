//! Handlers that an opened library registers with its runtime: `thread_local` destructors, and under hot reload also
//! those for `atexit`.
//!
//! Neither libstdc++ nor libc tells the loader of them. So the library's references to the two registering functions
//! are bound to the loader's, which register a trampoline in the handler's place.
//!
//! A registration cannot be withdrawn. When a hot-reloaded version goes, its handlers are run early and their records
//! become vacant; the next version takes those over. Otherwise each reload would leave one more behind.

use crate::abi::Descriptor;
use crate::elf::{Query, Symbol, Wanted};
use crate::support::{Cell, chain, record};
use crate::tls::Caller;
use crate::{Linker, Object, Platform, State, Str, Text};

const THREAD_AT_EXIT_HASH: u32 = gnu_hash(b"__cxa_thread_atexit");
const AT_EXIT_HASH: u32 = gnu_hash(b"__cxa_atexit");

const fn gnu_hash(name: &[u8]) -> u32 {
    match name {
        [] => 5381,
        [before @ .., last] => gnu_hash(before).wrapping_mul(33).wrapping_add(*last as u32),
    }
}

record! {
    /// In a list from the newest to the oldest: a thread's for destructors, and the linker's for `atexit`.
    pub struct Handler {
        next: Option<Handler<P>>,
        /// `None` while it is vacant.
        owner: Option<Object<P>>,
        function: u32,
        argument: u32,
        is_for_thread: bool,
    }
}

type List<P> = Cell<P, Option<Handler<P>>>;

impl<P: Platform> Object<P> {
    /// As [`Object::look_up`], with the loader standing in for the functions that register handlers.
    #[inline(always)]
    pub(crate) fn look_up_for_binding(self, query: &mut Query<P>) -> Option<Symbol<P>> {
        let found = self.look_up(query)?;
        Some(if self.is(State::PERMANENT) { found } else { self.stand_in_for(query).unwrap_or(found) })
    }

    #[inline(never)]
    fn stand_in_for(self, query: &Query<P>) -> Option<Symbol<P>> {
        let name = match query.gnu_hash {
            THREAD_AT_EXIT_HASH if query.name.is(Text::ThreadAtExit) => Text::OwnThreadAtExit,
            AT_EXIT_HASH if self.is(State::PRIVATE) && query.name.is(Text::AtExit) => Text::OwnAtExit,
            _ => return None,
        };
        self.linker().loader().find(&mut Query::new(Str::constant(self.platform, name), Wanted::Newest))
    }

    /// Runs this version's `atexit` handlers, as `__cxa_finalize` would.
    #[inline(never)]
    pub(crate) fn run_exit_handlers(self) {
        let list = self.linker().exit_handlers_cell();
        while let Some(handler) =
            chain(list, Handler::next_cell).find(|handler| handler.owner() == Some(self))
        {
            handler.call(self.linker());
        }
    }
}

impl<P: Platform> Handler<P> {
    /// Leaves the record vacant. The state lock is held, and let go for the call.
    #[inline(never)]
    fn call(self, linker: Linker<P>) {
        let (function, argument) = (Descriptor::at(self.platform, self.function()), self.argument());
        self.set_owner(None);
        linker.unlock();
        self.platform.call(argument, 0, 0, function.entry(), function.got());
        linker.lock();
    }

    #[inline(never)]
    fn run(self) {
        let Some(owner) = self.owner() else { return };
        let (linker, is_for_thread) = (owner.linker(), self.is_for_thread());
        self.call(linker);
        if is_for_thread {
            owner.set_thread_destructors(owner.thread_destructors() - 1);
            if owner.thread_destructors() == 0 && !owner.is_anchor() {
                linker.collect_without_waiting();
            }
        }
    }
}

impl<P: Platform> Linker<P> {
    #[inline(never)]
    fn handlers(self, is_for_thread: bool) -> List<P> {
        if is_for_thread {
            Caller::current(self.platform).destructors_cell()
        } else {
            self.exit_handlers_cell()
        }
    }

    /// `_dl_thread_atexit` and `_dl_atexit`, with the arguments of the functions that they stand in for.
    #[inline(never)]
    pub fn register_handler(
        self,
        [function, argument, module]: [u32; 3],
        is_for_thread: bool,
        caller: u32,
    ) -> u32 {
        let list = self.handlers(is_for_thread);
        self.lock();
        let owner = self.object_holding(module).unwrap_or_else(|| self.caller_at(caller));
        let name =
            Str::constant(self.platform, if is_for_thread { Text::ThreadAtExit } else { Text::AtExit });
        let Some(real) = owner.look_up(&mut Query::new(name, Wanted::Newest)).filter(|_| function != 0)
        else {
            return self.leave_with(Ok(super::FAILURE), 0);
        };
        // It will call the trampoline, which therefore could not unload it.
        real.object.mark(State::NO_DELETE);

        let vacant = vacancy(list, owner);
        let trampoline = self.routine_descriptor(self.loader().own_function(Text::RunHandler));
        let handler = vacant.or_else(|| {
            let handler = Handler::at(
                self.platform,
                trampoline.and_then(|_| owner.allocate(Handler::<P>::SIZE)).ok()?.get(),
            );
            handler.set_is_for_thread(is_for_thread);
            handler.set_next(list.get());
            list.set(Some(handler));
            Some(handler)
        });
        let mut arguments = [function, argument, module];
        match (handler, trampoline) {
            (Some(handler), Ok(trampoline)) => {
                handler.set_function(function);
                handler.set_argument(argument);
                handler.set_owner(Some(owner));
                owner.set_thread_destructors(owner.thread_destructors() + u32::from(is_for_thread));
                arguments = [trampoline, handler.address(), 0];
            }
            // With no memory to watch the handler, its object has to stay.
            _ if is_for_thread => owner.mark(State::NO_DELETE),
            _ => {}
        }
        self.forget_error();
        self.unlock();
        match vacant {
            Some(_) => 0,
            None => self.platform.call(
                arguments[0],
                arguments[1],
                arguments[2],
                real.address(),
                real.object.got(),
            ),
        }
    }

    /// `_dl_run_handler`: the trampoline, which the runtime calls once for each record.
    pub fn run_handler(self, handler: u32) {
        let handler = Handler::at(self.platform, handler);
        let list = self.handlers(handler.is_for_thread());
        self.lock();
        list.unlink(handler, Handler::next_cell);
        handler.run();
        self.heap().free(handler.address(), Handler::<P>::SIZE);
        self.unlock();
    }

    /// Runs this thread's destructors of replaced versions, which no caller can reach any more. No lock is held.
    #[inline(never)]
    pub(super) fn run_retired_destructors(self) {
        let list = self.handlers(true);
        let is_retired = |handler: &Handler<P>| handler.owner().is_some_and(|owner| owner.is(State::RETIRED));
        while let Some(handler) = chain(list, Handler::next_cell).find(is_retired) {
            self.lock();
            let is_interrupted = self.is_interrupted();
            if !is_interrupted {
                handler.run();
            }
            self.unlock();
            if is_interrupted {
                return;
            }
        }
    }
}

/// The oldest vacant record that is newer than all of `owner`'s, so that its handlers keep their order.
#[inline(never)]
fn vacancy<P: Platform>(list: List<P>, owner: Object<P>) -> Option<Handler<P>> {
    let newer = chain(list, Handler::next_cell).take_while(|handler| handler.owner() != Some(owner));
    newer.filter(|handler| handler.owner().is_none() && owner.is(State::PRIVATE)).last()
}
