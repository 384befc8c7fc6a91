//! `list`: a program's libraries, and what each costs in flash and RAM.

use std::fmt::{self, Display};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use serde::Serialize;
use xtensa_fdpic_core::Object;
use xtensa_fdpic_sim::Process;

use crate::board::{Board, Environment, Problem};
use crate::output::{Output, Plain, STRONG, Size};
use crate::ram::{self, DataParts, Prediction, Predictor, Totals};

const EXAMPLES: &str = "\
Examples:
  xtensa-fdpic list rootfs.cramfs /bin/busybox
  xtensa-fdpic list root app --library-path /opt/app/lib --json

RAM is counted as main begins: what the program allocates itself comes on top.";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Options {
    /// An image, or a root folder
    root: PathBuf,
    /// Its path on the board, its name in /bin, /sbin, /usr/bin or /usr/sbin, or a file on the host
    program: PathBuf,
    #[command(flatten)]
    environment: Environment,
    /// No text runs in place, as when a folder is to be compressed; an image shows this itself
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
    runs_in_place: bool,
}

pub fn run(options: &Options, output: &Output) -> Result<ExitCode> {
    let mut board = Board::open(&options.root, &options.environment, output)?;
    let (program, interpreter) = board.locate_program(&options.program, output)?;
    let predictor = Predictor::new(&board, options.text_in_ram, output);
    let Prediction { linked, totals, is_loader_installed } = predictor.predict(&program, &interpreter);
    if !is_loader_installed {
        output.warn("ld-xtensa-fdpic is not installed in this root; the RAM figures are for when it is");
    }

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
            ram: ram::of_object(*object),
            largest_block: predictor.largest_block(&linked, *object),
            runs_in_place: predictor.runs_in_place(&path),
            path: path.display().to_string(),
        }
    };
    let objects: Vec<Entry> = objects.iter().map(entry).collect();
    output.report(&Report { objects, process: totals, problems: linked.problems() })?;
    Ok(if linked.would_run() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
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
                lines.push((
                    format!("{}{}", "  ".repeat(depth), Plain(&entry.path)),
                    is_first.then_some(entry),
                ));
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
            if let Some(DataParts { files, loader, thread, records, unused }) = &process.data_parts {
                writeln!(
                    out,
                    "Bytes of data: {files} of the files, {loader} of the loader, {thread} for the first thread, \
                     {records} of records and descriptors, {unused} unused"
                )?;
            }
            if let Some(file) = &process.stack_set_by {
                writeln!(out, "The stack's size is set by {}", Plain(file))?;
            }
            if process.shared_ram != 0 {
                writeln!(out, "RAM for text, shared by all processes: {}", Size(process.shared_ram))?;
            }
            writeln!(out, "Largest contiguous block: {}", Size(process.largest_block))?;
        }
        self.problems.iter().try_for_each(|problem| writeln!(out, "{problem}"))
    }
}
