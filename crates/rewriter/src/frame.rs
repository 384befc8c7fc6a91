//! How deep stack frames can pile up.

use super::instruction::STACK_POINTER;
use super::parse::Function;
use anyhow::{Result, ensure};
use std::collections::HashMap;

/// The most that the assembly in asm/ and a `text_address` add to the frames of Rust functions.
const ASSEMBLY_FRAMES: u32 = 48;

/// The deepest chain of calls.
#[derive(Clone, Default)]
pub struct Stack {
    pub bytes: u32,
    pub functions: Vec<String>,
}

fn frame_size(function: &Function) -> Result<u32> {
    let moves_stack = function.instructions().any(|instruction| instruction.writes() & STACK_POINTER != 0);
    ensure!(moves_stack == (function.frame_size != 0), "{} has a frame of unknown size", function.name);
    Ok(function.frame_size)
}

/// Recursion is an error, since its depth would be the file's to choose.
pub fn deepest_stack(functions: &[Function]) -> Result<Stack> {
    let mut walk = Walk {
        functions: functions.iter().map(|each| (each.name.as_str(), each)).collect(),
        known: HashMap::new(),
    };
    let mut deepest = Stack::default();
    for function in functions {
        deepest = std::cmp::max_by_key(deepest, walk.below(&function.name)?, |stack| stack.bytes);
    }
    deepest.bytes += ASSEMBLY_FRAMES;
    Ok(deepest)
}

struct Walk<'a> {
    functions: HashMap<&'a str, &'a Function>,
    /// `None` while a function's callees are being walked.
    known: HashMap<&'a str, Option<Stack>>,
}

impl<'a> Walk<'a> {
    fn below(&mut self, name: &'a str) -> Result<Stack> {
        let Some(function) = self.functions.get(name).copied() else { return Ok(Stack::default()) };
        if let Some(known) = self.known.get(name) {
            ensure!(known.is_some(), "{name} is recursive");
            return Ok(known.clone().unwrap_or_default());
        }
        self.known.insert(name, None);
        let mut stack = Stack::default();
        for callee in function.callees() {
            stack = std::cmp::max_by_key(stack, self.below(callee)?, |stack| stack.bytes);
        }
        stack.bytes += frame_size(function)?;
        stack.functions.insert(0, name.into());
        self.known.insert(name, Some(stack.clone()));
        Ok(stack)
    }
}
