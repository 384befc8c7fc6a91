//! Handlers that an opened library registers with its runtime: `thread_local` destructors, and under hot reload also
//! those for `atexit`.
//!
//! Neither libstdc++ nor libc tells the loader of them. So the library's references to the two registering functions
//! are bound to the loader's, which register a trampoline in the handler's place.
//!
//! A registration cannot be withdrawn. When a hot-reloaded version goes, its handlers are run early and their records
//! become vacant; the next version takes those over. Otherwise each reload would leave one more behind.

use super::error::FAILURE;
use super::uses::Uses;
use crate::addr::{Addr, FuncPtr};
use crate::arch::xtensa::descriptor::{Callee, Descriptor};
use crate::elf::Query;
use crate::handles::{Linker, Object};
use crate::link::Links;
use crate::link::descriptor::pointer_to_own;
use crate::load::Image;
use crate::memory::ToWord;
use crate::platform::Platform;
use crate::process::{Guard, Held, Traits};
use crate::support::{Cell, chain, fields, part, record};
use crate::texts::Text;
use crate::tls::Caller;

record! {
    /// In a list from the newest to the oldest: a thread's for destructors, and the linker's for `atexit`.
    pub struct Handler {
        next: Option<Handler<P>>,
        /// `None` while it is vacant.
        pub(super) owner: Option<Object<P>>,
        function: FuncPtr,
        argument: u32,
        pub(super) is_for_thread: bool,
    }
}

part! { pub struct ExitHandlers(linker: Linker); }
fields! { ExitHandlers in linker::EXIT_HANDLERS { newest: Option<Handler<P>>, } }

part! { pub struct Destructors(caller: Caller); }
fields! { Destructors in caller::DESTRUCTORS { pub(super) newest: Option<Handler<P>>, } }

pub(super) type List<P> = Cell<P, Option<Handler<P>>>;

/// The state lock must not be held.
pub(super) fn list<P: Platform>(linker: Linker<P>, is_for_thread: bool) -> List<P> {
    match is_for_thread {
        true => Destructors::of(Caller::current(linker.platform)).newest_cell(),
        false => ExitHandlers::of(linker).newest_cell(),
    }
}

impl<P: Platform> Handler<P> {
    /// Leaves the record vacant.
    pub(super) fn call(self, linker: Linker<P>, guard: &mut Guard) {
        let (callee, argument) =
            (Descriptor::behind(self.platform, self.function()).callee(), self.argument());
        self.set_owner(None);
        linker.unlocked(guard, || callee.call(self.platform, argument, 0, 0));
    }
}

/// Runs a hot-reloaded version's `atexit` handlers, as `__cxa_finalize` would.
pub(super) fn run_exit_handlers<P: Platform>(guard: &mut Guard, object: Object<P>) {
    let list = ExitHandlers::of(object.linker()).newest_cell();
    while let Some(handler) = chain(list, Handler::next_cell).find(|handler| handler.owner() == Some(object))
    {
        handler.call(object.linker(), guard);
    }
}

/// The arguments of `__cxa_thread_atexit` and `__cxa_atexit`.
#[derive(Clone, Copy)]
pub struct Registration {
    pub function: FuncPtr,
    pub argument: u32,
    /// An address in the object that registers.
    pub module: Addr,
    pub is_for_thread: bool,
}

/// Returns what the runtime's own function does.
pub fn register<P: Platform>(linker: Linker<P>, mut wish: Registration, caller: Addr) -> u32 {
    let (list, mut is_done) = (list(linker, wish.is_for_thread), false);
    let real = linker.locked(|guard| {
        let held = guard.held();
        let owner =
            linker.object_holding(held, wish.module).unwrap_or_else(|| linker.caller_at(held, caller));
        let name = if wish.is_for_thread { Text::ThreadAtExit } else { Text::AtExit };
        let real = Links::of(owner).look_up(held, &mut Query::known(linker.platform, name))?;
        wish.function.non_null()?;
        // It will call the trampoline, which therefore could not unload it.
        real.object.acquire(held, Traits::NO_DELETE);
        is_done = watch(held, list, owner, &mut wish);
        linker.log().forget_error();
        Callee::new(real.run_at(), Image::of(real.object).got())
    });
    match real {
        None => FAILURE,
        Some(_) if is_done => 0,
        Some(real) => real.call(linker.platform, wish.function, wish.argument, wish.module),
    }
}

/// Records a handler, and puts the trampoline in its place. Returns true if the runtime has that record already.
fn watch<P: Platform>(held: Held, list: List<P>, owner: Object<P>, wish: &mut Registration) -> bool {
    let (linker, vacant) = (owner.linker(), vacancy(list, owner));
    let trampoline =
        pointer_to_own(linker, held, linker.loader().elf().known_function(Text::RunHandler)).ok();
    let handler = vacant.or_else(|| {
        let handler = Handler::new(
            linker.platform,
            trampoline.and_then(|_| linker.take_zeroed(held, Handler::<P>::SIZE))?.get(),
        );
        handler.set_is_for_thread(wish.is_for_thread);
        handler.set_next(list.get());
        list.set(Some(handler));
        Some(handler)
    });
    if let Some((handler, trampoline)) = handler.zip(trampoline) {
        handler.set_function(wish.function);
        handler.set_argument(wish.argument);
        handler.set_owner(Some(owner));
        let uses = Uses::of(owner);
        uses.set_thread_destructors(uses.thread_destructors() + u32::from(wish.is_for_thread));
        linker.note_change();
        (wish.function, wish.argument, wish.module) = (trampoline.get(), handler.to_word(), Addr::NULL);
    } else if wish.is_for_thread {
        // With no memory to watch the handler, its object has to stay.
        owner.acquire(held, Traits::NO_DELETE);
    }
    vacant.is_some()
}

/// The oldest vacant record that is newer than all of `owner`'s, so that its handlers keep their order.
fn vacancy<P: Platform>(list: List<P>, owner: Object<P>) -> Option<Handler<P>> {
    let newer = chain(list, Handler::next_cell).take_while(|handler| handler.owner() != Some(owner));
    newer.filter(|handler| handler.owner().is_none() && owner.has(Traits::PRIVATE)).last()
}
