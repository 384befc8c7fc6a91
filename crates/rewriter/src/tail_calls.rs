//! A function that has a frame only to keep its return address across its last call needs none: it jumps there.

use super::flow::Flow;
use super::instruction::{Instruction, RETURN_ADDRESS, STACK_POINTER, TAIL_CALL, register};
use super::parse::{Function, Line};

/// Must follow the passes that remove instructions, which would not see what the jump's target reads.
pub fn make(function: &mut Function) {
    let flow = Flow::of(function);
    let all = || 0..flow.instructions.len();
    let is_of_frame = |at: &usize| {
        let operands = flow.instructions[*at].operands.iter();
        operands.map(|operand| register(operand)).any(|used| used & (STACK_POINTER | RETURN_ADDRESS) != 0)
    };
    let frame = Vec::from_iter(all().filter(is_of_frame));
    let words = Vec::from_iter(frame.iter().map(|at| flow.instructions[*at].words()));
    let words = Vec::from_iter(words.iter().map(Vec::as_slice));
    let [["addi", "a1", "a1", _], ["s32i", "a0", "a1", _], ["l32i", "a0", "a1", _], ["addi", "a1", "a1", _]] =
        words[..]
    else {
        return;
    };
    let end = frame[2];
    let ends_there =
        frame[3] == end + 1 && flow.instructions.get(end + 2).is_some_and(|last| last.name == "ret");
    let is_last = |at: &usize| {
        at + 1 == end
            || flow.instructions.get(at + 1).is_some_and(|next| next.name == "j")
                && flow.destination(at + 1) == Some(end)
    };
    let calls = Vec::from_iter(all().filter(|at| flow.instructions[*at].is_call()));
    // Taking an address is a call too.
    let takes_address =
        function.body.iter().any(|line| matches!(line, Line::Note(text) if text.contains("text_address")));
    if takes_address || !ends_there || !calls.iter().all(is_last) {
        return;
    }
    for at in calls {
        function.body[flow.lines[at]] =
            Line::Instruction(Instruction::new(TAIL_CALL, &flow.instructions[at].words()[1..]));
        if at + 1 != end && !flow.is_target(at + 1) {
            function.body[flow.lines[at + 1]] = Line::Note(String::new());
        }
    }
    frame.into_iter().for_each(|at| function.body[flow.lines[at]] = Line::Note(String::new()));
    function.frame_size = 0;
}
