//! `why`: which definition of a symbol a program gets, and which others that one hides.

use std::collections::BTreeSet;
use std::fmt::{self, Display};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use serde::Serialize;
use xtensa_fdpic_core::elf::constants::{STB_WEAK, STT_FUNC, STT_OBJECT, STT_TLS};

use crate::board::{Board, Environment, Problem, Start};
use crate::output::{BAD, GOOD, Output, WARNING};

const EXAMPLES: &str = "\
Examples:
  xtensa-fdpic why root /bin/busybox malloc
  xtensa-fdpic why root app _Unwind_Resume@GCC_3.0

The first definition in the search order wins, even if it is weak.
The exit status is 1 if nothing defines the symbol.";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Options {
    /// An image, or a root folder
    root: PathBuf,
    /// Its path on the board, its name in /bin, /sbin, /usr/bin or /usr/sbin, or a file on the host
    program: PathBuf,
    /// NAME or NAME@VERSION; a C++ name in its mangled form
    symbol: String,
    #[command(flatten)]
    environment: Environment,
}

#[derive(Serialize)]
struct Report {
    symbol: String,
    search_order: Vec<String>,
    /// In search order: the first wins.
    definitions: Vec<Definition>,
    /// Of the program's start; a missing library may be the one that has the symbol.
    problems: Vec<Problem>,
}

#[derive(Serialize)]
struct Definition {
    file: String,
    kind: &'static str,
    weak: bool,
    symbol_version: Option<String>,
    /// The files whose relocations were bound to it. A version or `-Bsymbolic` can lead past the winner.
    used_by: BTreeSet<String>,
}

pub fn run(options: &Options, output: &Output) -> Result<ExitCode> {
    let mut board = Board::open(&options.root, &options.environment, output)?;
    let (program, ..) = board.locate_program(&options.program, output)?;
    let symbol = options.symbol.trim();
    let (name, version) = match symbol.split_once('@') {
        Some((name, version)) => (name, Some(version.trim_start_matches('@'))),
        None => (symbol, None),
    };
    let linked = board.start(&program, &Start::default());
    let bindings = linked.process.bindings();
    let path = |object| linked.path(object).display().to_string();
    let definitions = linked.definitions(name, version).into_iter().map(|symbol| {
        let file = path(symbol.object);
        let users = bindings.iter().filter(|bound| bound.name == name && bound.to == file);
        Definition {
            kind: kind_name(symbol.attributes().kind()),
            weak: symbol.attributes().binding() == STB_WEAK,
            symbol_version: symbol.version().map(|version| linked.process.text(version.address())),
            used_by: users.map(|bound| bound.from.clone()).collect(),
            file,
        }
    });
    let report = Report {
        symbol: symbol.into(),
        search_order: linked.search_order().into_iter().map(path).collect(),
        definitions: definitions.collect(),
        problems: linked.problems(),
    };
    output.report(&report)?;
    Ok(if report.definitions.is_empty() { ExitCode::FAILURE } else { ExitCode::SUCCESS })
}

fn kind_name(kind: u32) -> &'static str {
    match kind {
        STT_FUNC => "function",
        STT_OBJECT => "variable",
        STT_TLS => "thread-local",
        _ => "untyped",
    }
}

impl Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        self.problems.iter().try_for_each(|problem| writeln!(out, "{problem}"))?;
        if self.definitions.is_empty() {
            writeln!(out, "{BAD}Nothing defines {}.{BAD:#}", self.symbol)?;
        }
        for (index, definition) in self.definitions.iter().enumerate() {
            let (style, verdict) = if index == 0 { (GOOD, "wins  ") } else { (WARNING, "hidden") };
            let weak = if definition.weak { "weak " } else { "" };
            write!(out, "{style}{verdict}{style:#}  {}: {weak}{}", definition.file, definition.kind)?;
            match &definition.symbol_version {
                Some(version) => writeln!(out, ", version {version}")?,
                None => writeln!(out)?,
            }
            definition.used_by.iter().try_for_each(|user| writeln!(out, "          used by {user}"))?;
        }
        writeln!(out, "Search order: {}", self.search_order.join(", "))
    }
}
