//! Giving programs the stacks that they need.

use std::collections::HashMap;
use std::fmt::{self, Display};
use std::path::{Path, PathBuf};

use anyhow::Result;
use rayon::prelude::*;
use serde::Serialize;
use xtensa_fdpic_core::platform::PAGE;

use super::measurement::Measurement;
use super::need::Needs;
use crate::board::Board;
use crate::elf;
use crate::loader::{LARGEST_STACK, SMALLEST_STACK};
use crate::output::{self, Output, Plain, Size};
use crate::rootfs::{Exclusions, Rootfs};
use crate::stack_size::StackSizes;
use crate::survey::{ElfFile, Survey};

/// In per cent.
const USUAL_MARGIN: u32 = 25;
/// The kernel takes the arguments and the environment from the same block, and they differ from run to run.
const ROOM_FOR_ARGUMENTS: u32 = 2048;

#[derive(Clone, Default, clap::Args)]
pub struct Sizing {
    /// Raise each stack that `check` finds too small
    #[arg(long)]
    pub fix_stacks: bool,
    /// What to add to a program's use or need, besides 2 KiB for arguments [default: 25]
    #[arg(long, value_name = "PERCENT", value_parser = parse_margin)]
    stack_margin: Option<u32>,
}

/// Only `install` has these: to `run`, `--stacks` is the file to write.
#[derive(clap::Args)]
pub struct Measured {
    /// Raise stacks to what a measurement from `run --stacks` shows
    #[arg(long, value_name = "FILE")]
    pub stacks: Option<PathBuf>,
    /// Also lower those that the measurement shows to be too large
    #[arg(long, requires = "stacks")]
    lower_stacks: bool,
}

#[derive(Default)]
pub struct Evidence {
    measurement: Measurement,
    may_lower: bool,
}

#[derive(Serialize)]
pub struct Resized {
    #[serde(serialize_with = "output::path")]
    path: PathBuf,
    from: u32,
    to: u32,
    /// At least, by its code.
    need: u32,
    used: Option<u32>,
    margin_percent: u32,
}

fn parse_margin(text: &str) -> Result<u32> {
    let percent =
        text.trim().trim_end_matches('%').trim_end().parse().ok().filter(|percent| *percent <= 1000);
    percent.ok_or_else(|| anyhow::anyhow!("write a whole number from 0 to 1000"))
}

/// The size to set for a program that uses so many bytes.
pub fn size_for(bytes: u32) -> u32 {
    with_margin(bytes, USUAL_MARGIN)
}

fn with_margin(bytes: u32, percent: u32) -> u32 {
    let size = u64::from(bytes) * u64::from(100 + percent) / 100 + u64::from(ROOM_FOR_ARGUMENTS);
    (size.clamp(SMALLEST_STACK.into(), LARGEST_STACK.into()) as u32).next_multiple_of(PAGE)
}

impl Measured {
    pub fn read(&self) -> Result<Evidence> {
        let measurement = self.stacks.as_deref().map(Measurement::read).transpose()?;
        Ok(Evidence { measurement: measurement.unwrap_or_default(), may_lower: self.lower_stacks })
    }
}

impl Sizing {
    /// Must come after the loader has got its own size, which is the default.
    pub(crate) fn apply(
        &self,
        board: &Board,
        evidence: &Evidence,
        exclusions: &Exclusions,
        output: &Output,
    ) -> Result<Vec<Resized>> {
        if !self.fix_stacks && evidence.measurement.programs.is_empty() {
            return Ok(Vec::new());
        }
        let (root, board) = (&board.root, &board.with_root(board.root.clone()));
        let (survey, needs, sizes) = (Survey::of(root), Needs::new(board), StackSizes::new(board, output));
        let programs = survey.elf_files.iter().filter(|elf| elf.kind.is_program());
        let uses = uses_by_identity(&evidence.measurement, root, programs.clone(), output);
        let resize = |elf: &&ElfFile| {
            let (path, used) =
                (*elf.name_in_each_folder(exclusions).first()?, uses.get(&elf.file.status.identity));
            let need = (self.fix_stacks || used.is_some()).then(|| needs.of(path).bytes)?;
            self.resize(path, sizes.of(path).bytes, need, used.copied(), evidence.may_lower)
        };
        let programs = Vec::from_iter(programs);
        let mut changes = Vec::new();
        for (elf, change) in programs.iter().zip(programs.par_iter().map(resize).collect::<Vec<_>>()) {
            let Some(change) = change else { continue };
            let (path, mut contents) = (change.path.display(), elf.contents.to_vec());
            if let Some(mount) = root.mount_of(&change.path).filter(|mount| mount.partition.is_none()) {
                output.warn(format_args!(
                    "{path} keeps its stack, since {} is not written",
                    mount.place.display()
                ));
            } else if elf::set_stack_size(&mut contents, change.to) {
                root.replace(&elf.file, &contents)?;
                changes.push(change);
            } else {
                let size = change.to;
                output.warn(format_args!(
                    "{path} has no PT_GNU_STACK to set; link it with -Wl,-z,stack-size={size}"
                ));
            }
        }
        Ok(changes)
    }

    fn resize(
        &self,
        path: &Path,
        from: u32,
        need: u32,
        used: Option<u32>,
        may_lower: bool,
    ) -> Option<Resized> {
        let margin_percent = self.stack_margin.unwrap_or(USUAL_MARGIN);
        let by_need = (self.fix_stacks && need > from).then(|| with_margin(need, margin_percent));
        let by_use = used.map(|used| match with_margin(used, margin_percent) {
            size if size >= from => size,
            // A run need not have taken the deepest path that the code shows.
            size if may_lower => size.max(with_margin(need, 0)).min(from),
            _ => from,
        });
        let to = by_need.max(by_use).filter(|to| *to != from)?;
        Some(Resized { path: path.into(), from, to, need, used, margin_percent })
    }
}

/// A program may be measured under several of its names.
fn uses_by_identity<'a>(
    measurement: &Measurement,
    root: &Rootfs,
    programs: impl Iterator<Item = &'a ElfFile> + Clone,
    output: &Output,
) -> HashMap<u64, u32> {
    let mut uses = HashMap::<u64, u32>::new();
    for (path, seen) in &measurement.programs {
        let is_program = |identity: &u64| programs.clone().any(|elf| elf.file.status.identity == *identity);
        match root.status(path.as_ref()).ok().map(|status| status.identity).filter(is_program) {
            Some(identity) => drop(
                uses.entry(identity).and_modify(|used| *used = seen.used.max(*used)).or_insert(seen.used),
            ),
            None => output.warn(format_args!("--stacks: {} has no program {path}", root.name())),
        }
    }
    uses
}

impl Display for Resized {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let Self { path, from, to, need, used, margin_percent } = self;
        let verb = if to > from { "Raised" } else { "Lowered" };
        let [from, to, room] = [from, to, &ROOM_FOR_ARGUMENTS].map(|size| Size((*size).into()));
        write!(out, "{verb} the stack of {} from {from} to {to}: it ", Plain(&path.to_string_lossy()))?;
        used.iter().try_for_each(|used| write!(out, "used {used} bytes and "))?;
        writeln!(out, "needs at least {need}. The margin is {margin_percent}%, and {room} for arguments.")
    }
}
