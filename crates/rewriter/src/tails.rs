//! Paths that end alike share their ends. LLVM's own pass for this is off, since it would hide what each call calls.

use super::flow::Flow;
use super::instruction::Instruction;
use super::parse::{Function, Line};

pub fn share(function: &mut Function) {
    while share_one(function) {}
}

/// Drops one instruction before a jump, and sends the jump to the same instruction on another way to its target.
fn share_one(function: &mut Function) -> bool {
    let flow = Flow::of(function);
    let is_plain_jump = |at: &usize| flow.instructions[*at].name == "j" && !flow.is_target(*at) && *at != 0;
    let jumps: Vec<usize> = (0..flow.instructions.len()).filter(is_plain_jump).collect();
    for &jump in &jumps {
        let (last, Some(target)) = (&flow.instructions[jump - 1], flow.destination(jump)) else { continue };
        // Joining another jump costs a second one, which only a path with a call is slow enough to hide.
        let others =
            jumps.iter().copied().filter(|other| last.is_call() && flow.destination(*other) == Some(target));
        let is_twin = |end: &usize| *end != jump && *end != 0 && flow.instructions[*end - 1] == *last;
        if last.falls_through()
            && let Some(end) = [target].into_iter().chain(others).find(is_twin)
        {
            let label = function.new_label();
            function.body[flow.lines[jump - 1]] = Line::Instruction(Instruction::new("j", &[&label]));
            function.body[flow.lines[jump]] = Line::Note(String::new());
            function.body.insert(flow.lines[end - 1], Line::Label(label));
            return true;
        }
    }
    false
}
