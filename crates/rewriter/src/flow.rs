//! Control flow and register liveness within one function.

use super::instruction::{Instruction, Registers};
use super::parse::{Function, Line};
use std::collections::{HashMap, HashSet};

/// A function's instructions, numbered without the lines between them.
pub struct Flow {
    pub instructions: Vec<Instruction>,
    /// Where each is in the function's body.
    pub lines: Vec<usize>,
    labels: HashMap<String, usize>,
    targets: HashSet<usize>,
    live_before: Vec<Registers>,
}

impl Flow {
    pub fn of(function: &Function) -> Self {
        let (mut instructions, mut lines, mut labels) = (Vec::new(), Vec::new(), HashMap::new());
        for (index, line) in function.body.iter().enumerate() {
            match line {
                Line::Label(label) => drop(labels.insert(label.clone(), instructions.len())),
                Line::Instruction(instruction) => {
                    instructions.push(instruction.clone());
                    lines.push(index);
                }
                Line::Note(_) => {}
            }
        }
        let targets = instructions.iter().filter_map(|each| labels.get(each.target()?).copied()).collect();
        let live_before = vec![0; instructions.len() + 1];
        let mut flow = Self { instructions, lines, labels, targets, live_before };
        flow.find_live_registers();
        flow
    }

    fn find_live_registers(&mut self) {
        let effects: Vec<_> = self.instructions.iter().map(|each| (each.reads(), each.writes())).collect();
        let successors: Vec<Vec<usize>> =
            (0..effects.len()).map(|index| self.successors(index).collect()).collect();
        let mut is_changing = true;
        while std::mem::take(&mut is_changing) {
            for (index, (reads, writes)) in effects.iter().enumerate().rev() {
                let after = successors[index].iter().fold(0, |live, next| live | self.live_before[*next]);
                let before = after & !writes | reads;
                is_changing |= std::mem::replace(&mut self.live_before[index], before) != before;
            }
        }
    }

    /// The instruction that a branch goes to.
    pub fn destination(&self, index: usize) -> Option<usize> {
        self.labels.get(self.instructions[index].target()?).copied()
    }

    pub fn successors(&self, index: usize) -> impl Iterator<Item = usize> {
        self.instructions[index]
            .falls_through()
            .then_some(index + 1)
            .into_iter()
            .chain(self.destination(index))
    }

    /// Whether control can arrive other than from the instruction before.
    pub fn is_target(&self, index: usize) -> bool {
        self.targets.contains(&index)
    }

    pub fn live_before(&self, index: usize) -> Registers {
        self.live_before[index]
    }

    pub fn live_after(&self, index: usize) -> Registers {
        self.successors(index).fold(0, |live, next| live | self.live_before[next])
    }

    /// The last instruction to write one of `registers` on the only path to `index`.
    pub fn definition(&self, index: usize, registers: Registers) -> Option<usize> {
        let mut earlier = (0..index).rev().take_while(|earlier| !self.is_target(earlier + 1));
        earlier.find(|earlier| self.instructions[*earlier].writes() & registers != 0)
    }

    /// Every instruction that can be the last to write one of `registers` before `index`; `None` if the value
    /// can come from the caller.
    pub fn definitions(&self, index: usize, registers: Registers) -> Option<Vec<usize>> {
        let (mut found, mut pending, mut seen) = (Vec::new(), vec![index], HashSet::new());
        while let Some(later) = pending.pop() {
            later.checked_sub(1)?;
            for earlier in
                (0..self.instructions.len()).filter(|each| self.successors(*each).any(|next| next == later))
            {
                if seen.insert(earlier) {
                    let writes = self.instructions[earlier].writes() & registers != 0;
                    if writes { &mut found } else { &mut pending }.push(earlier);
                }
            }
        }
        Some(found)
    }
}
