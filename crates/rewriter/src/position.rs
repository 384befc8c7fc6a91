//! Taking the addresses out of literals.

use super::flow::Flow;
use super::instruction::{Instruction, RETURN_ADDRESS, register};
use super::parse::{Function, Line, is_number};
use anyhow::{Context, Result};

impl Function {
    /// The symbol whose address an instruction loads.
    fn loaded_symbol(&self, instruction: &Instruction) -> Option<&String> {
        let value = self.literals.get(instruction.last_operand().filter(|_| instruction.name == "l32r")?)?;
        (!is_number(value)).then_some(value)
    }
}

/// Turns each `callx0` into a `call0`. The loads that fed them are left for the peephole pass to remove.
pub fn make_calls_direct(function: &mut Function) -> Result<()> {
    let flow = Flow::of(function);
    for (index, call) in flow.instructions.iter().enumerate().filter(|(_, call)| call.name == "callx0") {
        let through = register(&call.operands[0]);
        let loads = flow
            .definition(index, through)
            .map(|load| vec![load])
            .or_else(|| flow.definitions(index, through));
        let callee = loads.and_then(|loads| {
            let mut symbols = loads.iter().map(|load| function.loaded_symbol(&flow.instructions[*load]));
            let first = symbols.next()??;
            symbols.all(|symbol| symbol == Some(first)).then(|| first.clone())
        });
        let callee = callee.context("a call through a pointer, which would need a descriptor")?;
        function.body[flow.lines[index]] = Line::Instruction(Instruction::new("call0", &[&callee]));
    }
    Ok(())
}

/// `text_address` in asm/macros.S destroys a0, so that is kept in a free register or on the stack if need be.
pub fn make_addresses_relative(function: &mut Function) {
    let flow = Flow::of(function);
    for (index, load) in flow.instructions.iter().enumerate() {
        let Some(symbol) = function.loaded_symbol(load) else { continue };
        let address = format!("text_address {}, {symbol}", load.operands[0]);
        let live = flow.live_after(index) | load.writes();
        let text = match (2..12).find(|number| live & 1 << number == 0) {
            _ if live & RETURN_ADDRESS == 0 => address,
            Some(free) => format!("mov a{free}, a0; {address}; mov a0, a{free}"),
            None => format!("addi a1, a1, -16; s32i a0, a1, 0; {address}; l32i a0, a1, 0; addi a1, a1, 16"),
        };
        function.body[flow.lines[index]] = Line::Note(text);
    }
}
