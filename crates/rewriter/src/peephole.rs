//! What LLVM's young Xtensa back end leaves undone. It never emits a bit test or a branch on a constant's
//! register being zero, it makes booleans of comparisons only to test them, and it fences every volatile access.
//!
//! Each rule looks at one instruction and what leads to it, and returns replacements.

use super::constants::Constants;
use super::flow::Flow;
use super::instruction::{Instruction, STACK_POINTER, register};
use super::parse::{Function, Line};

/// What `beqi` and its kin can compare with; the unsigned ones lack the first two.
const BRANCH_CONSTANTS: [i64; 16] = [-1, 1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 16, 32, 64, 128, 256];

/// Instructions to replace, by number; `None` removes one.
type Edits = Vec<(usize, Option<Instruction>)>;

pub fn optimise(function: &mut Function) {
    // The loader's volatile accesses only ask for a whole word; a function with an atomic keeps its barriers.
    if !function.instructions().any(|instruction| instruction.name == "s32c1i") {
        function
            .body
            .retain(|line| !matches!(line, Line::Instruction(instruction) if instruction.name == "memw"));
    }
    while improve(function) {}
}

/// One pass, with one kind of edit, so that no edit spoils what another relies on.
fn improve(function: &mut Function) -> bool {
    let flow = Flow::of(function);
    let rules = Rules { flow: &flow, constants: Constants::of(function, &flow) };
    let mut edits: Edits =
        (0..flow.instructions.len()).filter(|at| rules.is_useless(*at)).map(|at| (at, None)).collect();
    if edits.is_empty() {
        edits =
            (0..flow.instructions.len()).filter(|at| rules.is_repeated(*at)).map(|at| (at, None)).collect();
    }
    if edits.is_empty() {
        // These only read constants and use fewer registers, so they do not affect each other.
        edits =
            (0..flow.instructions.len()).filter_map(|at| Some((at, Some(rules.use_constant(at)?)))).collect();
    }
    if edits.is_empty() {
        let mut at = 1;
        while at < flow.instructions.len() {
            let fused = rules.fuse(at);
            at += if fused.is_some() { 2 } else { 1 };
            edits.extend(fused.into_iter().flatten());
        }
    }
    if edits.is_empty() {
        return thread_jump(function, &rules);
    }
    for (at, replacement) in edits.into_iter().rev() {
        match replacement {
            Some(instruction) => function.body[flow.lines[at]] = Line::Instruction(instruction),
            None => drop(function.body.remove(flow.lines[at])),
        }
    }
    true
}

struct Rules<'a> {
    flow: &'a Flow,
    constants: Constants,
}

impl Rules<'_> {
    fn is_useless(&self, at: usize) -> bool {
        let (flow, instruction) = (self.flow, &self.flow.instructions[at]);
        let is_unreachable = at != 0 && !flow.is_target(at) && !flow.instructions[at - 1].falls_through();
        is_unreachable
            || flow.destination(at) == Some(at + 1)
            || matches!(instruction.words()[..], ["mov", to, from] if to == from)
            || (instruction.is_pure() && instruction.writes() & (flow.live_after(at) | STACK_POINTER) == 0)
    }

    fn constant(&self, at: usize, operand: &str) -> Option<i64> {
        self.constants.before(at, operand)
    }

    fn is_repeated(&self, at: usize) -> bool {
        matches!(self.flow.instructions[at].words()[..], ["movi", to, value] if self.constant(at, to) == value.parse().ok())
    }

    /// The same instruction with a constant in place of a register that holds one.
    fn use_constant(&self, at: usize) -> Option<Instruction> {
        let words = self.flow.instructions[at].words();
        let new = |name: &str, operands: &[&str]| Some(Instruction::new(name, operands));
        let either = |left, right| {
            let with = |other, constant| Some((other, self.constant(at, constant)?));
            with(left, right).or_else(|| with(right, left))
        };
        match words[..] {
            // A narrow movi is no longer than a mov, and frees the source.
            ["mov", to, from] => {
                let value = self.constant(at, from).filter(|value| (-32..96).contains(value))?;
                new("movi", &[to, &value.to_string()])
            }
            ["and", to, left, right] => {
                let (from, mask) = either(left, right)
                    .filter(|(_, mask)| (1..=0xffff).contains(mask) && mask & (mask + 1) == 0)?;
                new("extui", &[to, from, "0", &mask.count_ones().to_string()])
            }
            [name @ ("beq" | "bne"), left, right, label] => match either(left, right)? {
                (from, 0) => new(&format!("{name}z"), &[from, label]),
                (from, value) if BRANCH_CONSTANTS.contains(&value) => {
                    new(&format!("{name}i"), &[from, &value.to_string(), label])
                }
                _ => None,
            },
            [name @ ("bltu" | "bgeu"), left, right, label] => {
                let opposite = if name == "bltu" { "bgeu" } else { "bltu" };
                let direct = self.constant(at, right).map(|value| (name, left, value));
                let (name, from, value) =
                    direct.or_else(|| Some((opposite, right, self.constant(at, left)? + 1)))?;
                BRANCH_CONSTANTS[2..]
                    .contains(&value)
                    .then(|| Instruction::new(&format!("{name}i"), &[from, &value.to_string(), label]))
            }
            [name @ ("bany" | "bnone"), left, right, label] => {
                let (from, mask) =
                    either(left, right).filter(|(_, mask)| (*mask as u32).is_power_of_two())?;
                new(
                    if name == "bany" { "bbsi" } else { "bbci" },
                    &[from, &mask.trailing_zeros().to_string(), label],
                )
            }
            _ => None,
        }
    }

    /// One instruction for this one and the one before, whose result only this one wants.
    fn fuse(&self, at: usize) -> Option<Edits> {
        let (first, second) = (&self.flow.instructions[at - 1], &self.flow.instructions[at]);
        let is_wanted_later = first.writes() & self.flow.live_after(at) & !second.writes() != 0;
        if self.flow.is_target(at)
            || !first.has_result()
            || is_wanted_later
            || first.writes() == STACK_POINTER
            || second.is_call()
        {
            return None;
        }
        let temporary = first.operands[0].as_str();
        let on_zero = |name: &str, if_zero: &'static str, otherwise: &'static str| {
            if name == "beqz" { if_zero } else { otherwise }
        };
        let fused = match (&first.words()[..], &second.words()[..]) {
            (_, ["mov", to, from]) if *from == temporary => {
                let mut fused = first.clone();
                fused.operands[0] = to.to_string();
                return Some(vec![(at - 1, Some(fused)), (at, None)]);
            }
            (["and", _, left, right], [name @ ("beqz" | "bnez"), tested, label]) if *tested == temporary => {
                Instruction::new(on_zero(name, "bnone", "bany"), &[left, right, label])
            }
            (["extui", _, from, bit, "1"], [name @ ("beqz" | "bnez"), tested, label])
                if *tested == temporary =>
            {
                Instruction::new(on_zero(name, "bbci", "bbsi"), &[from, bit, label])
            }
            (["srli", _, from, shift], ["extui", to, source, "0", width]) if *source == temporary => {
                let fits = shift.parse::<u32>().ok()? + width.parse::<u32>().ok()? <= 32;
                fits.then(|| Instruction::new("extui", &[to, from, shift, width]))?
            }
            (["extui", _, from, shift, wide], ["extui", to, source, "0", width]) if *source == temporary => {
                let width = width.parse::<u32>().ok()?.min(wide.parse().ok()?);
                Instruction::new("extui", &[to, from, shift, &width.to_string()])
            }
            // These take only five bits anyway.
            (["extui", _, from, "0", "5"], [name @ ("ssr" | "ssl"), amount]) if *amount == temporary => {
                Instruction::new(name, &[from])
            }
            (["slli", _, from, shift @ ("1" | "2" | "3")], ["add", to, left, right])
                if (*left == temporary) != (*right == temporary) =>
            {
                let name = format!("addx{}", 1 << shift.parse::<u32>().ok()?);
                Instruction::new(&name, &[to, from, if *left == temporary { right } else { left }])
            }
            (["addi", _, base, more], [name @ ("l32i" | "s32i"), value, address, offset])
                if *address == temporary =>
            {
                let offset = more.parse::<i32>().ok()? + offset.parse::<i32>().ok()?;
                let is_encodable = (0..=1020).contains(&offset)
                    && offset % 4 == 0
                    && (*name == "l32i" || *value != temporary);
                is_encodable.then(|| Instruction::new(name, &[value, base, &offset.to_string()]))?
            }
            (["mov", _, from], _)
                if second.name != "ret" && (second.has_result() || second.writes() == 0) =>
            {
                let mut fused = second.clone();
                for operand in fused
                    .operands
                    .iter_mut()
                    .skip(second.has_result().into())
                    .filter(|each| *each == temporary)
                {
                    *operand = from.to_string();
                }
                fused
            }
            _ => return None,
        };
        Some(vec![(at - 1, None), (at, Some(fused))])
    }

    /// Where control really goes when it passes from `from` to a test of a register whose value is known.
    fn known_outcome(&self, from: usize, test: usize) -> Option<usize> {
        let known = |operand: &str| match self.flow.instructions[from].words()[..] {
            ["movi", to, value] if to == operand => value.parse::<i64>().ok(),
            _ if self.flow.instructions[from].writes() & register(operand) != 0 => None,
            _ => self.constant(from, operand),
        };
        let is_taken = match self.flow.instructions.get(test)?.words()[..] {
            ["j", _] => {
                self.flow.instructions[from].target().is_some()
                    && from + 1 != test
                    && self.flow.destination(test) != Some(test)
            }
            ["beqz", tested, _] => known(tested)? == 0,
            ["bnez", tested, _] => known(tested)? != 0,
            ["beqi", tested, value, _] => known(tested)? == value.parse::<i64>().ok()?,
            ["bnei", tested, value, _] => known(tested)? != value.parse::<i64>().ok()?,
            ["bbci", tested, "0", _] => known(tested)? & 1 == 0,
            ["bbsi", tested, "0", _] => known(tested)? & 1 != 0,
            _ => return None,
        };
        match is_taken {
            true => self.flow.destination(test),
            false => Some(test + 1).filter(|_| self.flow.instructions[test].is_branch()),
        }
    }
}

/// Sends one edge past a test whose outcome it decides, or turns a branch over a jump around.
fn thread_jump(function: &mut Function, rules: &Rules) -> bool {
    let flow = rules.flow;
    for (at, instruction) in flow.instructions.iter().enumerate() {
        let jumps_over =
            flow.instructions.get(at + 1).filter(|next| next.name == "j" && !flow.is_target(at + 1));
        let (mut jump, to) =
            if let Some(to) = flow.destination(at).and_then(|test| rules.known_outcome(at, test)) {
                (instruction.clone(), to)
            } else if instruction.name == "movi"
                && let Some(to) = rules.known_outcome(at, at + 1)
                && instruction.writes() & flow.live_before(to) == 0
            {
                (Instruction::new("j", &[""]), to)
            } else if instruction.is_branch()
                && jumps_over.is_some()
                && flow.destination(at) == Some(at + 2)
                && let Some(to) = flow.destination(at + 1)
            {
                function.body[flow.lines[at + 1]] = Line::Note(String::new());
                (Instruction::new(opposite(&instruction.name), &instruction.words()[1..]), to)
            } else {
                continue;
            };
        let label = function.new_label();
        jump.operands.pop();
        jump.operands.push(label.clone());
        function.body[flow.lines[at]] = Line::Instruction(jump);
        function.body.insert(flow.lines.get(to).copied().unwrap_or(function.body.len()), Line::Label(label));
        return true;
    }
    false
}

fn opposite(branch: &str) -> &str {
    const PAIRS: &str = "beq bne beqi bnei beqz bnez blt bge blti bgei bltu bgeu bltui bgeui bltz bgez bany bnone \
                         ball bnall bbc bbs bbci bbsi";
    let index = PAIRS.split(' ').position(|name| name == branch).unwrap_or_default();
    PAIRS.split(' ').nth(index ^ 1).unwrap_or_default()
}
