//! Makes LLVM's Xtensa assembly position-independent, and tidies it.
//!
//! LLVM takes every address from a literal. Here a call becomes a `call0`, which is relative, and any other
//! address becomes an offset from the instruction that wants it; constants move into the text for that.
//! Whatever is not understood is an error, never passed through.

mod constants;
mod epilogues;
mod flow;
mod frame;
mod instruction;
mod literals;
pub mod parse;
pub mod peephole;
mod position;
mod tail_calls;
pub mod tails;

use anyhow::{Context, Result, bail};
use parse::{Function, Unit};
use std::fmt::Write;

pub use frame::Stack;
pub use instruction::is_known;

pub struct Rewritten {
    pub text: String,
    pub deepest_stack: Stack,
}

/// `builtins` is a library: only the functions that are called and not defined are taken from it.
pub fn rewrite(loader: &str, builtins: &str) -> Result<Rewritten> {
    let Unit { mut functions, constants, files, debug, foreign } = parse::parse(loader)?;
    if let Some(line) = foreign.first() {
        bail!("the loader may have no writable data and no constant that holds an address: {line}");
    }
    // Both units number their labels from 0.
    let mut library = parse::parse(&builtins.replace(".L", ".Lbuiltin_"))?.functions;
    library.retain(|builtin| functions.iter().all(|own| own.name != builtin.name));
    let mut index = 0;
    while let Some(function) = functions.get_mut(index) {
        prepare(function).with_context(|| format!("in {}", function.name))?;
        let callees: Vec<String> = function.callees().map(String::from).collect();
        functions.extend(library.extract_if(.., |function| callees.contains(&function.name)));
        index += 1;
    }
    if let Some(function) =
        functions.iter().find(|function| function.callees().any(|callee| callee == "abort"))
    {
        bail!("{} can panic", function.name);
    }

    epilogues::share(&mut functions);
    let mut text = format!("{files}\t.text\n{}", literals::share(&mut functions));
    for function in &functions {
        write!(text, "{function}")?;
    }
    write!(text, "{constants}\t.balign\t4\n{debug}")?;
    Ok(Rewritten { text, deepest_stack: frame::deepest_stack(&functions)? })
}

fn prepare(function: &mut Function) -> Result<()> {
    function.instructions().try_for_each(|instruction| instruction.check())?;
    position::make_calls_direct(function)?;
    peephole::optimise(function);
    tails::share(function);
    position::make_addresses_relative(function);
    tail_calls::make(function);
    Ok(())
}
