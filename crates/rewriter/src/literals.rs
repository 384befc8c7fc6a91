//! One pool of literals for all functions, since most numbers are wanted by several.

use super::parse::{Function, Line};
use std::collections::BTreeMap;

/// Returns the pool, which must come before the functions: `l32r` only reaches backwards.
pub fn share(functions: &mut [Function]) -> String {
    let mut labels = BTreeMap::new();
    for function in functions {
        let literals = std::mem::take(&mut function.literals);
        for line in &mut function.body {
            if let Line::Instruction(instruction) = line
                && let Some(operand) = instruction.operands.last_mut()
                && let Some(value) = literals.get(operand)
            {
                let next = format!(".Lnumber{}", labels.len());
                operand.clone_from(labels.entry(value.clone()).or_insert(next));
            }
        }
    }
    let lines = labels.iter().map(|(value, label)| format!("\t.literal {label}, {value}\n"));
    ["\t.literal_position\n".into()].into_iter().chain(lines).collect()
}
