//! The instructions that the loader may use, which the dc233c and the ESP32-S3 both have, and what each does
//! to the registers.

use anyhow::{Result, ensure};
use std::collections::HashMap;
use std::fmt;
use std::sync::LazyLock;

/// A set of address registers, one bit each.
pub type Registers = u16;

/// Write their first operand, read the others, and do nothing else.
const PURE: &str = "abs add addi addmi addx2 addx4 addx8 and extui max maxu min minu mov movi mull neg nsa nsau or \
                    sext sll slli sra srai src srl srli sub subx2 subx4 subx8 xor l32r";
/// Write their first operand and read the others, but may trap or see memory change.
const IMPURE: &str = "l8ui l16si l16ui l32i quos quou rems remu";
/// Read all their operands, and write the first as well.
const MERGING: &str = "moveqz movgez movltz movnez s32c1i";
const BRANCHES: &str = "ball bany bbc bbci bbs bbsi beq beqi beqz bge bgei bgeu bgeui bgez blt blti bltu bltui bltz \
                        bnall bne bnei bnez bnone";
/// Write no operand.
const OTHERS: &str = "s8i s16i s32i ssa8l ssai ssl ssr memw nop wsr j ret call0 callx0";

/// A jump to another function. asm/macros.S defines it.
pub const TAIL_CALL: &str = "tail_call";

pub const RETURN_ADDRESS: Registers = 1;
pub const STACK_POINTER: Registers = 2;
const ARGUMENTS: Registers = 0x00fe;
const CALLER_SAVED: Registers = 0x0ffd;
/// The return address, the stack pointer, two words of result and the callee-saved registers.
const LIVE_AT_RETURN: Registers = 0xf00f;

#[derive(Clone, Debug, PartialEq)]
pub struct Instruction {
    pub name: String,
    pub operands: Vec<String>,
    group: Option<Group>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Group {
    Pure,
    Impure,
    Merging,
    Branch,
    Other,
}

static GROUPS: LazyLock<HashMap<&str, Group>> = LazyLock::new(|| {
    let groups = [
        (PURE, Group::Pure),
        (IMPURE, Group::Impure),
        (MERGING, Group::Merging),
        (BRANCHES, Group::Branch),
        (OTHERS, Group::Other),
    ];
    groups.into_iter().flat_map(|(names, group)| names.split(' ').map(move |name| (name, group))).collect()
});

pub fn register(operand: &str) -> Registers {
    operand
        .strip_prefix('a')
        .and_then(|number| number.parse::<u32>().ok())
        .and_then(|number| 1u16.checked_shl(number))
        .unwrap_or(0)
}

/// Whether the loader's compiled code may use this instruction.
pub fn is_known(name: &str) -> bool {
    GROUPS.contains_key(name)
}

impl Instruction {
    pub fn new(name: &str, operands: &[&str]) -> Self {
        let operands = operands.iter().map(|operand| operand.to_string()).collect();
        Self { name: name.into(), operands, group: GROUPS.get(name).copied() }
    }

    pub fn parse(name: &str, operands: &str) -> Self {
        let operands: Vec<&str> =
            operands.split(',').map(str::trim).filter(|operand| !operand.is_empty()).collect();
        // The assembler chooses between the narrow and the wide forms.
        match (name.trim_start_matches('_').trim_end_matches(".n"), &operands[..]) {
            ("or", [to, from, same]) if from == same => Self::new("mov", &[to, from]),
            ("addi", [to, from, "0"]) => Self::new("mov", &[to, from]),
            (name, operands) => Self::new(name, operands),
        }
    }

    pub fn check(&self) -> Result<()> {
        ensure!(is_known(&self.name), "unknown instruction `{self}`");
        ensure!(
            self.name != "wsr" || self.last_operand() == Some("scompare1"),
            "unknown register in `{self}`"
        );
        Ok(())
    }

    /// The name and the operands, for matching against a pattern.
    pub fn words(&self) -> Vec<&str> {
        std::iter::once(&self.name).chain(&self.operands).map(String::as_str).collect()
    }

    pub fn last_operand(&self) -> Option<&str> {
        self.operands.last().map(String::as_str)
    }

    pub fn is_pure(&self) -> bool {
        self.group == Some(Group::Pure)
    }

    /// Whether its first operand is a register that it only writes.
    pub fn has_result(&self) -> bool {
        self.is_pure() || self.group == Some(Group::Impure)
    }

    pub fn is_branch(&self) -> bool {
        self.group == Some(Group::Branch)
    }

    pub fn is_call(&self) -> bool {
        self.name.starts_with("call")
    }

    pub fn target(&self) -> Option<&str> {
        self.last_operand().filter(|_| self.is_branch() || self.name == "j")
    }

    pub fn falls_through(&self) -> bool {
        self.name != "j" && self.name != "ret"
    }

    pub fn reads(&self) -> Registers {
        let named = self
            .operands
            .iter()
            .skip(self.has_result().into())
            .fold(0, |all, operand| all | register(operand));
        match self.name.as_str() {
            "ret" => LIVE_AT_RETURN,
            _ if self.is_call() => named | ARGUMENTS,
            _ => named,
        }
    }

    pub fn writes(&self) -> Registers {
        match self.operands.first() {
            _ if self.is_call() => CALLER_SAVED,
            Some(first) if self.has_result() || self.group == Some(Group::Merging) => register(first),
            _ => 0,
        }
    }
}

impl fmt::Display for Instruction {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{} {}", self.name, self.operands.join(", "))
    }
}
