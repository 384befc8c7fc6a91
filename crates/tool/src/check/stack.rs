//! Stacks that are surely too small.

use std::cmp::Reverse;
use std::path::Path;

use rayon::prelude::*;

use crate::board::{Board, Problem, Severity, Topic};
use crate::output::Output;
use crate::stack::{Frame, Need, Needs, size_for};
use crate::stack_size::StackSizes;

const FRAMES_NAMED: usize = 6;

pub fn too_small(board: &Board, programs: &[&Path], output: &Output) -> Vec<Problem> {
    let (needs, sizes) = (Needs::new(board), StackSizes::new(board, output));
    programs.par_iter().filter_map(|path| judge(path, &needs.of(path), sizes.of(path).bytes)).collect()
}

fn judge(program: &Path, need: &Need, size: u32) -> Option<Problem> {
    let (severity, finding) = match need.largest.as_ref().filter(|frame| frame.bytes > size) {
        Some(frame) => (Severity::Fault, format!("{} alone has a frame of {}", frame.function, frame.bytes)),
        None if need.bytes > size => (Severity::Warning, "these calls do not fit".into()),
        None => return None,
    };
    let (bytes, wanted) = (need.bytes, size_for(need.bytes) / 1024);
    let message = format!(
        "its stack has {size} bytes, and {finding}. Set {wanted} KiB, as `install --fix-stacks` does. \
         It needs at least {bytes}: {}",
        summary(&need.chain)
    );
    Some(Problem::new(severity, Topic::SmallStack, program.display(), message))
}

/// The first frame and the largest by name, and the runs between them by their sums.
fn summary(chain: &[Frame]) -> String {
    let mut by_size = Vec::from_iter(0..chain.len());
    by_size.sort_by_key(|index| Reverse((*index == 0, chain[*index].bytes)));
    let is_named = |index: &usize| by_size.iter().take(FRAMES_NAMED).any(|named| named == index);
    let describe = |run: &[usize]| match run {
        [only] => chain[*only].to_string(),
        _ => format!(
            "{} more ({})",
            run.len(),
            run.iter().map(|index| u64::from(chain[*index].bytes)).sum::<u64>()
        ),
    };
    let indices = Vec::from_iter(0..chain.len());
    Vec::from_iter(indices.chunk_by(|one, next| !is_named(one) && !is_named(next)).map(describe)).join(" > ")
}
