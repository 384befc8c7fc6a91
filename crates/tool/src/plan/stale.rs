//! Programs that the loader would start without a plan, though they could have one.

use std::path::Path;
use std::sync::Arc;

use rayon::prelude::*;
use xtensa_fdpic_core::Text;
use xtensa_fdpic_sim::{Loader, plans, wording};

use super::{hosts, plan};
use crate::board::{Board, Depth, Problem, Severity, Start, Topic};
use crate::rootfs::Exclusions;
use crate::survey::Survey;

/// Each problem comes with its program. The loader's own code gives the verdict.
pub fn stale<'a>(board: &Board, survey: &'a Survey, exclusions: &Exclusions) -> Vec<(Problem, &'a Path)> {
    let (board, mut problems) = (Board::of(board.root.clone()), Vec::new());
    for host in hosts(&board, survey).into_iter().filter(|host| host.has_plans) {
        let (loader, bare) = (&host.loader.contents, Arc::from(plans::without_plans(&host.loader.contents)));
        let examine = |program: &&'a Path| {
            let objection = objection(&board, program, loader)?;
            plan(&board, program, &bare)?;
            let message = format!(
                "its start plans are stale: {objection}. Starts are slower until `xtensa-fdpic install` is run again"
            );
            Some((Problem::new(Severity::Warning, Topic::StalePlan, host.path.display(), message), *program))
        };
        problems
            .par_extend(host.programs.par_iter().filter(|path| !exclusions.cover(path)).filter_map(examine));
    }
    problems
}

/// Why the loader leaves the program's plan, as `LD_DEBUG=plan` says it.
fn objection(board: &Board, program: &Path, loader: &Arc<[u8]>) -> Option<String> {
    let how = Start { depth: Depth::Plan, loader: Loader::File(loader.clone()), ..Start::default() };
    let printed = board.start(program, &how).process.standard_error();
    let (lead, _) = wording(Text::PlanLeft).split_once('%')?;
    String::from_utf8_lossy(&printed).lines().find_map(|line| Some(line.split_once(lead)?.1.into()))
}
