//! `list`: a program's libraries, and what each costs in flash and RAM.

use std::fmt::{self, Display};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::Result;
use serde::Serialize;
use xtensa_fdpic_core::platform::PAGE;
use xtensa_fdpic_core::{Object, Platform, Segment};
use xtensa_fdpic_sim::{self as sim, Process, TextMapping};

use crate::board::{Board, Depth, Environment, Linked, Problem, Start};
use crate::loader::{KERNEL_STACK, Loader, SMALLEST_STACK};
use crate::output::{Output, STRONG, Size};
use crate::root::Root;

// What Linux 6.12 itself takes, as measured on the test board. docs/tool.md has the method.
const KERNEL_PER_PROCESS: u64 = 11_500;
const KERNEL_PER_MAPPING: u64 = 220;
/// What the constructor of GCC 12's libstdc++ takes through malloc, for exceptions thrown when memory is out.
const CXX_POOL: u64 = 28 << 10;
const CXX_LIBRARY: &str = "/libstdc++.so";

const EXAMPLES: &str = "\
Examples:
  xtensa-fdpic list root /bin/busybox
  xtensa-fdpic list root app --library-path /opt/app/lib --json

RAM is counted as main begins: what the program allocates itself comes on top.";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Options {
    /// The folder that becomes / on the board
    root: PathBuf,
    /// Its path on the board, or its name in /bin, /sbin, /usr/bin or /usr/sbin
    program: PathBuf,
    #[command(flatten)]
    environment: Environment,
    /// The file system cannot execute in place, as when it is compressed
    #[arg(long)]
    text_in_ram: bool,
}

#[derive(Serialize)]
struct Report {
    /// In load order, the program first.
    objects: Vec<Entry>,
    /// None if the program does not start.
    process: Option<Totals>,
    problems: Vec<Problem>,
}

#[derive(Serialize)]
struct Entry {
    path: String,
    /// Indices of objects.
    needs: Vec<usize>,
    flash: u64,
    ram: u64,
    largest_block: u64,
}

#[derive(Serialize)]
struct Totals {
    ram: u64,
    /// The objects' data and the loader's records, in whole pages.
    data: u64,
    stack: u64,
    kernel: u64,
    cxx_pool: u64,
    /// Copies of text, which all processes share.
    shared_ram: u64,
    largest_block: u64,
}

pub fn run(options: &Options, output: &Output) -> Result<ExitCode> {
    let board = Board::new(Root::open(&options.root)?, &options.environment, output);
    let (program, interpreter, own_stack) = board.locate_program(&options.program)?;
    let installed = board.contents(&interpreter).and_then(|bytes| Loader::recognise(bytes.to_vec()));
    if installed.is_none() {
        output.warn("ld-xtensa-fdpic is not installed in this root; the RAM figures are for when it is");
    }
    let stack =
        [own_stack, installed.as_ref().map_or(0, Loader::stack_size)].into_iter().find(|size| *size != 0);
    let linked = start(&board, &program, installed, options.text_in_ram);

    let objects = linked.objects();
    let entry = |object: &Object<&Process>| {
        let path = linked.path(*object);
        Entry {
            needs: object
                .needed()
                .filter(|needed| *needed != Some(*object))
                .filter_map(|needed| objects.iter().position(|each| Some(*each) == needed))
                .collect(),
            flash: board.contents(&path).map_or(0, |contents| contents.len() as u64),
            ram: object.segments().filter(is_private).map(|segment| u64::from(segment.size())).sum::<u64>()
                + u64::from(object.tls_size()),
            largest_block: largest_block(*object, options.text_in_ram),
            path: path.display().to_string(),
        }
    };
    let objects: Vec<Entry> = objects.iter().map(entry).collect();
    let process = linked.would_run().then(|| totals(&linked, &objects, stack.unwrap_or(KERNEL_STACK)));
    output.report(&Report { objects, process, problems: linked.problems() })?;
    Ok(if linked.would_run() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

/// The installed loader shows exactly how much of its page is left for others' data. One of another
/// version may not fit this tool's code, so the stand-in plays it.
fn start(board: &Board, program: &Path, installed: Option<Loader>, text_in_ram: bool) -> Linked {
    let text_mapping = if text_in_ram { TextMapping::SharedCopy } else { TextMapping::InPlace };
    let with =
        |loader| board.start(program, &Start { depth: Depth::Run, text_mapping, loader, ..Start::default() });
    installed
        .filter(Loader::is_of_this_version)
        .map(|loader| with(sim::Loader::File(loader.contents.into())))
        .filter(Linked::reached_loader)
        .unwrap_or_else(|| with(sim::Loader::StandIn))
}

fn is_private(segment: &Segment<&Process>) -> bool {
    segment.is_writable() || segment.is_on_heap()
}

fn largest_block(object: Object<&Process>, text_in_ram: bool) -> u64 {
    let in_ram = object.segments().filter(|segment| text_in_ram || is_private(segment));
    in_ram.map(|segment| pages(segment.start() % PAGE + segment.size())).max().unwrap_or(0)
}

fn pages(bytes: u32) -> u64 {
    u64::from(bytes).next_multiple_of(PAGE.into())
}

fn totals(linked: &Linked, objects: &[Entry], stack_size: u32) -> Totals {
    let usage = linked.process.usage();
    let stack = pages(stack_size.max(SMALLEST_STACK));
    // Under the stand-in, the simulated stack need not be the one that the board would make.
    let (bottom, _) = (&linked.process).unused_stack();
    let data = u64::from(usage.private_ram) - pages(linked.process.stack() - bottom);
    let kernel = KERNEL_PER_PROCESS + KERNEL_PER_MAPPING * usage.mappings as u64;
    let largest_block = objects.iter().map(|entry| entry.largest_block).fold(stack, u64::max);
    let cxx_pool = if objects.iter().any(|entry| entry.path.contains(CXX_LIBRARY)) { CXX_POOL } else { 0 };
    Totals {
        ram: data + stack + kernel + cxx_pool,
        data,
        stack,
        kernel,
        cxx_pool,
        shared_ram: usage.shared_ram.into(),
        largest_block,
    }
}

impl Report {
    /// A line for each edge: its label, and the object if this is its first line.
    fn tree(&self) -> Vec<(String, Option<&Entry>)> {
        let (mut lines, mut is_shown) = (Vec::new(), vec![false; self.objects.len()]);
        // After the program come the preloaded libraries, and the loader if nothing names it.
        for top in 0..self.objects.len() {
            let mut pending = if is_shown[top] { Vec::new() } else { vec![(top, 0)] };
            while let Some((index, depth)) = pending.pop() {
                let entry = &self.objects[index];
                let is_first = !std::mem::replace(&mut is_shown[index], true);
                lines.push((format!("{}{}", "  ".repeat(depth), entry.path), is_first.then_some(entry)));
                if is_first {
                    pending.extend(entry.needs.iter().rev().map(|needed| (*needed, depth + 1)));
                }
            }
        }
        lines
    }
}

impl Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let lines = self.tree();
        let width = lines.iter().map(|(label, _)| label.chars().count()).max().unwrap_or(0);
        writeln!(
            out,
            "{STRONG}{:width$} {:>11} {:>11} {:>14}{STRONG:#}",
            "Object", "Flash", "RAM", "Largest block"
        )?;
        for (label, entry) in lines {
            match entry.map(|entry| [entry.flash, entry.ram, entry.largest_block].map(Size)) {
                Some([flash, ram, block]) => {
                    writeln!(out, "{label:width$} {flash:>11} {ram:>11} {block:>14}")?
                }
                None => writeln!(out, "{label:width$} {:>11}", "(above)")?,
            }
        }
        if let Some(process) = &self.process {
            let [ram, data, stack, kernel] =
                [process.ram, process.data, process.stack, process.kernel].map(Size);
            writeln!(out, "\nFlash: {}", Size(self.objects.iter().map(|entry| entry.flash).sum()))?;
            write!(
                out,
                "RAM per process: {STRONG}{ram}{STRONG:#} (data {data}, stack {stack}, kernel {kernel}"
            )?;
            match process.cxx_pool {
                0 => writeln!(out, ")")?,
                pool => writeln!(out, ", C++ exception pool {})", Size(pool))?,
            }
            if process.shared_ram != 0 {
                writeln!(out, "RAM for text, shared by all processes: {}", Size(process.shared_ram))?;
            }
            writeln!(out, "Largest contiguous block: {}", Size(process.largest_block))?;
        }
        self.problems.iter().try_for_each(|problem| writeln!(out, "{problem}"))
    }
}
