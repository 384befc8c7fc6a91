//! Functions with the same frame share one epilogue, at the cost of a jump.
//!
//! It stays inside one function that has it. So a debugger that reads the code around it finds the right frame.

use super::flow::Flow;
use super::instruction::Instruction;
use super::parse::{Function, Line};
use std::collections::HashMap;

/// With the `ret`. A shorter one is hardly longer than the jump.
const LEAST_LENGTH: usize = 3;

/// Must come last, since the other passes take each function to be whole.
pub fn share(functions: &mut [Function]) {
    let mut labels: HashMap<Vec<String>, String> = HashMap::new();
    // A function with few calls may be a hot one, where the jump would show. So those keep theirs, if any can.
    let mut functions = Vec::from_iter(functions);
    functions.sort_by_cached_key(|function| function.callees().count());
    for function in functions {
        let flow = Flow::of(function);
        let Some(end) = flow.instructions.iter().rposition(|instruction| instruction.name == "ret") else {
            continue;
        };
        let is_part = |at: &usize| {
            let is_final_text =
                |line: &Line| matches!(line, Line::Note(text) if text.contains("text_address"));
            matches!(flow.instructions[*at].words()[..], ["l32i", _, "a1", _] | ["addi", "a1", "a1", _])
                && !flow.is_target(at + 1)
                && !function.body[flow.lines[*at]..flow.lines[at + 1]].iter().any(is_final_text)
        };
        let start = (0..end).rev().take_while(is_part).last().unwrap_or(end);
        let key: Vec<String> = flow.instructions[start..=end].iter().map(ToString::to_string).collect();
        if key.len() < LEAST_LENGTH {
            continue;
        }
        match labels.get(&key) {
            Some(label) if function.callees().next().is_some() => {
                (start..end).for_each(|at| function.body[flow.lines[at + 1]] = Line::Note(String::new()));
                let leads_there =
                    |at: &usize| flow.instructions[*at].name == "j" && flow.destination(*at) == Some(start);
                for at in (0..start).chain(end..flow.lines.len()).filter(leads_there).chain([start]) {
                    function.body[flow.lines[at]] = Line::Instruction(Instruction::new("j", &[label]));
                }
            }
            Some(_) => {}
            None => {
                let label = function.new_label();
                function.body.insert(flow.lines[start], Line::Label(label.clone()));
                labels.insert(key, label);
            }
        }
    }
}
