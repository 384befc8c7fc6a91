//! Runs a parsed instruction.

use anyhow::{Context, Result, ensure};

use super::syntax::{Expression, Operator, Statement, VARIABLES};

/// The bytes that a file holds for the machine's memory.
pub trait Memory {
    /// `None` if the file has no such address.
    fn read(&mut self, address: u64) -> Result<Option<u8>>;
    fn write(&mut self, address: u64, byte: u8) -> Result<()>;
}

/// The integer with all of `bits` bits set.
pub fn largest(bits: u32) -> u64 {
    u64::MAX >> (u64::BITS - bits)
}

pub fn run(statements: &[Statement], bits: u32, arguments: &[u64], memory: &mut impl Memory) -> Result<()> {
    let variables = std::array::from_fn(|index| arguments.get(index).copied());
    let mut evaluator = Evaluator { bits, variables, memory };
    for (number, statement) in (1..).zip(statements) {
        evaluator.perform(statement).with_context(|| format!("statement {number}"))?;
    }
    Ok(())
}

struct Evaluator<'a, M> {
    bits: u32,
    variables: [Option<u64>; VARIABLES],
    memory: &'a mut M,
}

impl<M: Memory> Evaluator<'_, M> {
    fn perform(&mut self, statement: &Statement) -> Result<()> {
        match statement {
            Statement::Assign(variable, value) => self.variables[variable.index()] = Some(self.value(value)?),
            Statement::Require { condition, message } => {
                let message = if message.is_empty() { "the check failed" } else { message };
                ensure!(self.value(condition)? != 0, "{message}");
            }
            Statement::Store { address, value } => {
                let (address, value) = (self.value(address)?, self.value(value)?);
                self.memory.write(address, value as u8)?;
            }
        }
        Ok(())
    }

    fn value(&mut self, expression: &Expression) -> Result<u64> {
        match expression {
            Expression::Constant(value) => Ok(*value),
            Expression::Variable(variable) => self.variables[variable.index()]
                .with_context(|| format!("the variable `{variable}` is not set")),
            Expression::Read(address) => {
                let address = self.value(address)?;
                Ok(self.memory.read(address)?.map_or(largest(self.bits), u64::from))
            }
            Expression::Choice { condition, if_true, if_false } => {
                let chosen = if self.value(condition)? != 0 { if_true } else { if_false };
                self.value(chosen)
            }
            Expression::Chain { operator, first, rest } => {
                let mut left = self.value(first)?;
                for operand in rest {
                    if matches!((operator, left), (Operator::And, 0) | (Operator::Or, 1)) {
                        break;
                    }
                    let right = self.value(operand)?;
                    left = self.combine(*operator, left, right)? & largest(self.bits);
                }
                Ok(left)
            }
        }
    }

    fn combine(&self, operator: Operator, left: u64, right: u64) -> Result<u64> {
        Ok(match operator {
            Operator::Add => left.wrapping_add(right),
            Operator::Subtract => left.wrapping_sub(right),
            Operator::Multiply => left.wrapping_mul(right),
            Operator::Divide => left.checked_div(right).context("division by zero")?,
            Operator::Remainder => left.checked_rem(right).context("division by zero")?,
            Operator::BitOr | Operator::Or => left | right,
            Operator::BitAnd | Operator::And => left & right,
            Operator::BitXor => left ^ right,
            Operator::ShiftLeft | Operator::ShiftRight if right >= u64::from(self.bits) => 0,
            Operator::ShiftLeft => left << right,
            Operator::ShiftRight => left >> right,
            Operator::Equal => u64::from(left == right),
            Operator::NotEqual => u64::from(left != right),
            Operator::AtMost => u64::from(left <= right),
            Operator::AtLeast => u64::from(left >= right),
            Operator::Less => u64::from(left < right),
            Operator::Greater => u64::from(left > right),
        })
    }
}
