//! Splitting LLVM's output into functions, constants and debug information.

use super::instruction::{Instruction, TAIL_CALL};
use anyhow::{Context, Result, bail};
use std::collections::BTreeMap;
use std::fmt;

#[derive(Clone, Debug, PartialEq)]
pub enum Line {
    Label(String),
    /// Debug information, or text that is already final.
    Note(String),
    Instruction(Instruction),
}

#[derive(Default)]
pub struct Function {
    pub name: String,
    /// Each literal's value, by its label.
    pub literals: BTreeMap<String, String>,
    pub frame_size: u32,
    pub body: Vec<Line>,
}

impl Function {
    /// A name that none of its labels has.
    pub fn new_label(&self) -> String {
        format!(".L{}_{}", self.name, self.body.iter().filter(|line| matches!(line, Line::Label(_))).count())
    }
}

#[derive(Default)]
pub struct Unit {
    pub functions: Vec<Function>,
    pub constants: String,
    /// The `.file` directives, which must precede the `.loc` directives that use them.
    pub files: String,
    pub debug: String,
    /// Lines of writable data, and of constants that hold addresses.
    pub foreign: Vec<String>,
}

#[derive(Clone, Copy, PartialEq)]
enum Section {
    Text,
    Constants,
    Debug,
    Ignored,
    Writable,
}

const DATA: [&str; 8] = [".ascii", ".asciz", ".byte", ".short", ".long", ".quad", ".space", ".zero"];
/// Nothing is visible outside the loader but what asm/ exports, and the rest is written anew.
const DROPPED: [&str; 10] = [
    ".global",
    ".globl",
    ".hidden",
    ".weak",
    ".local",
    ".type",
    ".size",
    ".p2align",
    ".ident",
    ".literal_position",
];

fn section_named(name: &str) -> Section {
    match name.trim_start_matches('"') {
        name if name.starts_with(".text") || name.starts_with(".literal") => Section::Text,
        name if name.starts_with(".rodata") => Section::Constants,
        name if name.starts_with(".debug_") => Section::Debug,
        name if name.starts_with(".note.GNU-stack") || name.starts_with(".llvm") => Section::Ignored,
        _ => Section::Writable,
    }
}

pub fn is_number(text: &str) -> bool {
    text.starts_with(|first: char| first == '-' || first.is_ascii_digit())
}

pub fn parse(text: &str) -> Result<Unit> {
    let mut parser =
        Parser { unit: Unit::default(), section: Section::Text, literals: BTreeMap::new(), is_inside: false };
    for line in text.lines().map(str::trim).filter(|line| !line.is_empty() && !line.starts_with('#')) {
        parser.take(line).with_context(|| format!("at `{line}`"))?;
    }
    Ok(parser.unit)
}

struct Parser {
    unit: Unit,
    section: Section,
    /// Those of the next function.
    literals: BTreeMap<String, String>,
    /// Whether the last function has yet to end.
    is_inside: bool,
}

impl Parser {
    fn take(&mut self, line: &str) -> Result<()> {
        let (word, rest) =
            line.split_once(char::is_whitespace).map_or((line, ""), |(word, rest)| (word, rest.trim()));
        match word {
            ".text" | ".data" | ".bss" | ".section" => {
                self.section = section_named(if word == ".section" { rest } else { word });
                if self.section == Section::Debug {
                    self.unit.debug += &format!("\t{line}\n");
                }
            }
            ".comm" | ".lcomm" => self.unit.foreign.push(line.into()),
            // Before DWARF 5 the assembler wants the folder and the name as one string.
            ".file" if is_number(rest) => self.unit.files += &format!("\t{}\n", line.replace("\" \"", "/")),
            ".file" => {}
            ".literal" => {
                let (label, value) = rest.split_once(", ").context("a literal without a value")?;
                self.literals.insert(label.into(), value.into());
            }
            _ => match self.section {
                Section::Debug if word != ".ident" => self.unit.debug += &format!("\t{line}\n"),
                Section::Text => self.take_code(line, word, rest)?,
                Section::Constants => self.take_constant(line, word, rest)?,
                Section::Writable if !DROPPED.contains(&word) => self.unit.foreign.push(line.into()),
                _ => {}
            },
        }
        Ok(())
    }

    fn take_constant(&mut self, line: &str, word: &str, rest: &str) -> Result<()> {
        if word.ends_with(':') {
            // Constants are read by whole words too.
            self.unit.constants += &format!("\t.balign\t4\n{line}\n");
        } else if matches!(word, ".short" | ".long" | ".quad") && !is_number(rest) {
            self.unit.foreign.push(line.into());
        } else if DATA.contains(&word) || word == ".p2align" {
            self.unit.constants += &format!("\t{line}\n");
        } else if !DROPPED.contains(&word) {
            bail!("unknown directive among constants");
        }
        Ok(())
    }

    fn take_code(&mut self, line: &str, word: &str, rest: &str) -> Result<()> {
        let label = word.strip_suffix(':');
        if let Some(name) = label.filter(|name| !name.starts_with(".L")) {
            let literals = std::mem::take(&mut self.literals);
            self.unit.functions.push(Function { name: name.into(), literals, ..Function::default() });
            self.is_inside = true;
            return Ok(());
        } else if word == ".size" {
            self.is_inside = false;
        }
        if let (".cfi_def_cfa_offset", Some(function)) = (word, self.unit.functions.last_mut()) {
            function.frame_size = function.frame_size.max(rest.parse()?);
        }
        // The assembler has no unwind directives for Xtensa; debuggers read the prologues.
        if DROPPED.contains(&word) || word.starts_with(".cfi_") {
            return Ok(());
        }
        let parsed = match label {
            Some(label) => Line::Label(label.into()),
            None if word == ".loc" => Line::Note(format!("{word} {rest}")),
            None if word.starts_with('.') || rest.starts_with('=') => bail!("unknown directive in code"),
            None => Line::Instruction(Instruction::parse(word, rest)),
        };
        match (self.unit.functions.last_mut().filter(|_| self.is_inside), parsed) {
            (Some(function), parsed) => function.body.push(parsed),
            // The end of a section, which only debug information asks for.
            (None, Line::Label(label)) => self.unit.constants.insert_str(0, &format!("{label}:\n")),
            (None, _) => bail!("code outside a function: {line}"),
        }
        Ok(())
    }
}

impl Function {
    pub fn instructions(&self) -> impl Iterator<Item = &Instruction> {
        self.body.iter().filter_map(|line| {
            if let Line::Instruction(instruction) = line { Some(instruction) } else { None }
        })
    }

    pub fn callees(&self) -> impl Iterator<Item = &str> {
        self.instructions()
            .filter(|instruction| instruction.name == "call0" || instruction.name == TAIL_CALL)
            .filter_map(Instruction::last_operand)
    }
}

impl fmt::Display for Function {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        writeln!(out, "function {}", self.name)?;
        for line in &self.body {
            match line {
                Line::Label(label) => writeln!(out, "{label}:")?,
                Line::Note(note) => writeln!(out, "\t{note}")?,
                Line::Instruction(instruction) => writeln!(out, "\t{instruction}")?,
            }
        }
        writeln!(out, "end {}", self.name)
    }
}
