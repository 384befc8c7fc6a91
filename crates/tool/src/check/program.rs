//! All that can be wrong with one program.

use std::collections::HashSet;
use std::path::Path;

use xtensa_fdpic_core::State;
use xtensa_fdpic_sim::Bound;

use super::outcome::Outcome;
use crate::board::{Binder, Board, Linked, Problem, Severity, Start, Topic};
use crate::usage::{UNWINDER, USERS_OF_UNWINDER};

const SET_ID_BITS: u32 = 0o6000;

pub fn examine(board: &Board, binder: &Binder, program: &Path) -> Outcome {
    let (linked, bindings) = binder.bind(program);
    let mut outcome = Outcome::of(&linked);
    if linked.would_run() {
        outcome.problems.extend(unused_dependencies(&linked, &bindings));
        outcome.problems.extend(missing_unwinder(board, &linked, &bindings));
        if board.status(program).is_some_and(|status| status.mode & SET_ID_BITS != 0) {
            let secure = board.start(program, &Start { is_secure: true, ..Start::default() });
            let faults = secure.problems().into_iter().filter(Problem::is_fault);
            outcome.problems.extend(faults.map(|fault| fault.only("when another user runs it set-user-ID")));
        }
    }
    outcome.problems.extend(board.not_executable(program, Severity::Warning));
    outcome
}

/// Libraries that cost this process RAM and time, though nothing in it takes a symbol from them.
fn unused_dependencies(linked: &Linked, bindings: &[Bound]) -> Vec<Problem> {
    let used: HashSet<&str> = bindings.iter().map(|bound| bound.to.as_str()).collect();
    let mut problems = Vec::new();
    for object in linked.objects() {
        for needed in object.needed().flatten() {
            let library = linked.path(needed).display().to_string();
            let is_filtering =
                needed.filtees().next().is_some() || object.filtees().any(|filtee| filtee == Some(needed));
            let is_implied = is_filtering
                || needed.is(State::LIBC)
                || linked.is_loader(needed)
                || library.ends_with(UNWINDER);
            if !is_implied && !used.contains(library.as_str()) {
                let message =
                    format!("needs {library} but takes no symbol from it; link with -Wl,--as-needed");
                let file = linked.path(object);
                problems.push(Problem::new(
                    Severity::Warning,
                    Topic::UnusedDependency,
                    file.display(),
                    message,
                ));
            }
        }
    }
    problems
}

fn missing_unwinder(board: &Board, linked: &Linked, bindings: &[Bound]) -> Option<Problem> {
    let Bound { from, name, .. } = bindings.iter().find(|bound| USERS_OF_UNWINDER.contains(&&*bound.name))?;
    let is_loaded = linked.objects().into_iter().any(|object| linked.path(object).ends_with(UNWINDER));
    if is_loaded || board.start_plugin(UNWINDER.as_ref(), &Start::default()).would_run() {
        return None;
    }
    let message = format!("uses {name}, which aborts unless libc can open {UNWINDER}");
    Some(Problem::new(Severity::Warning, Topic::MissingLibrary, from, message))
}
