//! Running the handlers that `handlers.rs` has recorded. A library may have been waiting only for them.

use super::collect::collect_without_waiting;
use super::handlers::{Destructors, Handler, list};
use super::uses::Uses;
use crate::handles::Linker;
use crate::platform::Platform;
use crate::process::Guard;
use crate::support::chain;
use crate::tls::Caller;

fn run<P: Platform>(linker: Linker<P>, guard: &mut Guard, handler: Handler<P>) {
    let Some(owner) = handler.owner().map(Uses::of) else { return };
    let is_for_thread = handler.is_for_thread();
    handler.call(linker, guard);
    if is_for_thread {
        owner.set_thread_destructors(owner.thread_destructors() - 1);
        if owner.thread_destructors() == 0 && !owner.is_anchor() {
            collect_without_waiting(linker, guard);
        }
    }
}

/// The trampoline, which the runtime calls once for each record.
pub fn run_handler<P: Platform>(linker: Linker<P>, handler: Handler<P>) {
    let list = list(linker, handler.is_for_thread());
    linker.locked(|guard| {
        list.unlink(handler, Handler::next_cell);
        run(linker, guard, handler);
        linker.free(guard.held(), handler.place(), Handler::<P>::SIZE);
    });
}

pub fn has_destructors<P: Platform>(caller: Caller<P>) -> bool {
    Destructors::of(caller).newest().is_some()
}

/// Runs this thread's destructors of replaced versions, which no caller can reach any more. No lock is held.
pub fn run_retired_destructors<P: Platform>(linker: Linker<P>) {
    let list = list(linker, true);
    let is_retired = |handler: &Handler<P>| handler.owner().is_some_and(|owner| Uses::of(owner).is_retired());
    while let Some(handler) = chain(list, Handler::next_cell).find(is_retired)
        && linker.locked(|guard| (!linker.is_interrupted()).then(|| run(linker, guard, handler))).is_some()
    {
    }
}
