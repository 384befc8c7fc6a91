//! Which registers hold a known number, whatever path leads to an instruction.

use super::flow::Flow;
use super::instruction::register;
use super::parse::Function;

type Values = [Option<i32>; 16];

/// The values before each instruction; `None` for one that is never reached.
pub struct Constants(Vec<Option<Values>>);

impl Constants {
    pub fn of(function: &Function, flow: &Flow) -> Self {
        let mut before = vec![None; flow.instructions.len() + 1];
        before[0] = Some([None; 16]);
        let mut pending = vec![0];
        while let Some(at) = pending.pop() {
            let (Some(instruction), Some(mut values)) = (flow.instructions.get(at), before[at]) else {
                continue;
            };
            let number = |text: &str| text.parse::<i64>().ok().map(|value| value as i32);
            let result = match (instruction.name.as_str(), instruction.last_operand()) {
                ("movi", Some(value)) => number(value),
                ("l32r", Some(label)) => function.literals.get(label).and_then(|value| number(value)),
                ("mov", Some(from)) => value_of(&values, from),
                _ => None,
            };
            let written = instruction.writes();
            (0..16).filter(|index| written & 1 << index != 0).for_each(|index| values[index] = result);
            for next in flow.successors(at) {
                let agreed = |known: Values| {
                    std::array::from_fn(|index| known[index].filter(|_| known[index] == values[index]))
                };
                let merged = Some(before[next].map_or(values, agreed));
                if std::mem::replace(&mut before[next], merged) != merged {
                    pending.push(next);
                }
            }
        }
        Self(before)
    }

    pub fn before(&self, at: usize, operand: &str) -> Option<i64> {
        value_of(self.0[at].as_ref()?, operand).map(i64::from)
    }
}

fn value_of(values: &Values, operand: &str) -> Option<i32> {
    *values.get(register(operand).trailing_zeros() as usize)?
}
