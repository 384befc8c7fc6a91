//! Libraries that are linked alone, because only `dlopen` could load them.

use std::collections::HashSet;
use std::path::Path;

use rayon::prelude::*;

use super::outcome::Outcome;
use crate::board::{Board, Depth, Linked, Start};

/// Which program opens a plug-in is not known, so a symbol is missing only if none of `programs`, with
/// its libraries, and none of the other plug-ins has it.
pub fn examine_all(board: &Board, plugins: &[&Path], programs: &[&Path]) -> Vec<Outcome> {
    let mut outcomes: Vec<Outcome> = plugins
        .par_iter()
        .map(|plugin| Outcome::of(&board.start_plugin(plugin, &Start::default())))
        .collect();
    let problems = outcomes.iter().flat_map(|outcome| &outcome.problems);
    let missing: HashSet<String> = problems.filter_map(|problem| problem.symbol.clone()).collect();
    if missing.is_empty() {
        return outcomes;
    }

    let load = || Start { depth: Depth::Load, ..Start::default() };
    let supplied_by = |linked: Linked| -> Vec<&String> {
        missing.iter().filter(|name| !linked.definitions(name, None).is_empty()).collect()
    };
    let by_programs = programs.par_iter().flat_map_iter(|path| supplied_by(board.start(path, &load())));
    let by_plugins = plugins.par_iter().flat_map_iter(|path| supplied_by(board.start_plugin(path, &load())));
    let supplied: HashSet<&String> = by_programs.chain(by_plugins).collect();
    for outcome in &mut outcomes {
        outcome
            .problems
            .retain(|problem| problem.symbol.as_ref().is_none_or(|name| !supplied.contains(name)));
    }
    outcomes
}
