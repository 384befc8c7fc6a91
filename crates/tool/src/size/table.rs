//! The report as a terminal shows it.

use std::collections::BTreeSet;
use std::fmt::{self, Display, Formatter};

use anstyle::Style;

use super::changes::Change;
use super::measure::Sizes;
use super::partitions::Room;
use super::report::{Excess, Report};
use crate::output::{BAD, GOOD, Plain, STRONG, Size, WARNING, count};

const ROWS: usize = 20;
const BAR_WIDTH: usize = 16;
const EIGHTHS: [&str; 8] = ["", "▏", "▎", "▍", "▌", "▋", "▊", "▉"];
const NAMES_SHOWN: usize = 3;

fn bar(value: u64, largest: u64) -> String {
    let eighths = (value * 8 * BAR_WIDTH as u64).div_ceil(largest.max(1)) as usize;
    format!("{:BAR_WIDTH$}", "█".repeat(eighths / 8) + EIGHTHS[eighths % 8])
}

/// Nothing for 0, so that the figures that matter stand out.
fn cell(bytes: i64, plus: &str) -> String {
    let sign = if bytes < 0 { "-" } else { plus };
    if bytes == 0 { String::new() } else { format!("{sign}{}", Size(bytes.unsigned_abs())) }
}

fn some_names(paths: &BTreeSet<String>) -> String {
    let names: Vec<&str> =
        paths.iter().take(NAMES_SHOWN).filter_map(|path| path.rsplit('/').next()).collect();
    match paths.len() - names.len() {
        0 => names.join(", "),
        more => format!("{} and {more} more", names.join(", ")),
    }
}

impl Report {
    /// Prints the first rows, and says how many are left.
    fn rows<T>(&self, out: &mut Formatter, all: &[T], row: impl Fn(&T) -> String) -> fmt::Result {
        let shown = if self.lists_all { all.len() } else { all.len().min(ROWS) };
        all[..shown].iter().try_for_each(|each| writeln!(out, "{}", row(each).trim_end()))?;
        match all.len() - shown {
            0 => writeln!(out),
            more => writeln!(out, "and {more} more, which --all lists\n"),
        }
    }

    fn one_root(&self, out: &mut Formatter) -> fmt::Result {
        let Sizes { files, programs, flash, overhead, pack_saves, .. } = &self.sizes;
        let blank = bar(0, 1);
        writeln!(out, "{STRONG}      Flash {blank}       RAM  Pack saves  Exports used  File{STRONG:#}")?;
        self.rows(out, files, |item| {
            let [ram, saves] =
                [(item.ram + item.text_in_ram) as i64, item.pack_saves].map(|bytes| cell(bytes, ""));
            let used = item.exports.as_ref().map(|it| format!("{} of {}", it.used_symbols, it.symbols));
            let users = match some_names(&item.needed_by) {
                names if !names.is_empty() => format!(", needed by {}", Plain(&names)),
                _ if item.is_unused => format!(", {WARNING}needed by nothing{WARNING:#}"),
                _ if item.kind == "library" => match &item.named_by {
                    Some(file) => format!(", named by {}", Plain(file.rsplit('/').next().unwrap_or(file))),
                    None => ", needed by nothing, but may be opened".into(),
                },
                _ => String::new(),
            };
            let (bar, used) = (bar(item.flash, files[0].flash), used.unwrap_or_default());
            format!(
                "{:>11} {bar} {ram:>9} {saves:>11} {used:>13}  {}{users}",
                Size(item.flash),
                Plain(&item.path)
            )
        })?;

        writeln!(
            out,
            "{STRONG}    Process {blank}      Data       Stack  Needs at least  Text in RAM  Program{STRONG:#}"
        )?;
        self.rows(out, programs, |program| {
            let path = Plain(&program.path);
            let Some(process) = &program.process else {
                return format!("{:>11} {blank} {:50}  {path}", "?", "");
            };
            let (total, text) = (program.total_ram.unwrap_or_default(), cell(process.shared_ram as i64, ""));
            let [ram, data, stack] = [total, process.data, process.stack].map(Size);
            let need = u64::from(program.stack_need.bytes);
            let (style, need) = (if need > process.stack { BAD } else { Style::new() }, Size(need));
            format!(
                "{ram:>11} {} {data:>9} {stack:>11} {style}{need:>15}{style:#} {text:>12}  {path}",
                bar(total, self.sizes.most_ram())
            )
        })?;
        self.partitions(out)?;

        write!(
            out,
            "Flash: {STRONG}{}{STRONG:#} in {}",
            Size(*flash),
            count(files.iter().filter(|item| item.partition.is_none()).count(), "file", "files")
        )?;
        if *overhead != 0 {
            write!(out, ", of which {} for folders, links and padding", Size(*overhead))?;
        }
        if *pack_saves > 0 {
            write!(out, ". `xtensa-fdpic pack` would save {}", cell(*pack_saves, ""))?;
        }
        writeln!(out, ".")?;
        if self.sizes.unused != 0 {
            let size = Size(self.sizes.unused);
            writeln!(
                out,
                "Libraries that nothing needs or names take {size}, which `pack --prune` would free."
            )?;
        }
        match self.sizes.most_ram() {
            0 => writeln!(out, "RAM: not known.")?,
            most => {
                writeln!(out, "RAM: at most {STRONG}{}{STRONG:#} for a process, as main begins.", Size(most))?
            }
        }
        if self.sizes.text_in_ram != 0 {
            let size = Size(self.sizes.text_in_ram);
            writeln!(
                out,
                "{size} of text cannot run in place. It takes RAM while in use, which processes share."
            )?;
        }
        let other = self.sizes.other_loader;
        other.iter().try_for_each(|title| writeln!(out, "Programs that ask for {title} cannot be measured."))
    }

    fn partitions(&self, out: &mut Formatter) -> fmt::Result {
        if !self.sizes.partitions.is_empty() {
            writeln!(
                out,
                "{STRONG}       Used {}        Room        Free  Full  Partition{STRONG:#}",
                bar(0, 1)
            )?;
        }
        for Room { name, offset, size, used, free, mount_point } in &self.sizes.partitions {
            let bar = bar(used.unwrap_or(0).min(*size) as u64, *size as u64);
            let share = used.map(|used| format!("{}%", 100 * used / size.max(&1))).unwrap_or_default();
            let used = used.map_or("?".into(), |used| Size(used as u64).to_string());
            let (size, free) = (Size(*size as u64), free.map(|free| cell(free, "")).unwrap_or_default());
            let place =
                mount_point.as_ref().map(|place| format!(", on {}", Plain(place))).unwrap_or_default();
            writeln!(
                out,
                "{used:>11} {bar} {size:>11} {free:>11} {share:>5}  {} at {offset:#x}{place}",
                Plain(name)
            )?;
        }
        let mut unread = self.sizes.unread_partitions.iter().filter(|each| each.mount_point.is_some());
        unread.try_for_each(|each| writeln!(out, "{each}."))?;
        if self.sizes.partitions.is_empty() { Ok(()) } else { writeln!(out) }
    }

    fn two_roots(&self, out: &mut Formatter, before: &Sizes, changes: &[Change]) -> fmt::Result {
        match changes.first() {
            None => writeln!(out, "No file differs in flash or RAM.")?,
            Some(largest) => {
                writeln!(out, "{STRONG}      Flash {}         RAM     Process  File{STRONG:#}", bar(0, 1))?;
                self.rows(out, changes, |change| {
                    let [flash, ram, process] =
                        [change.flash, change.ram, change.process_ram].map(|it| cell(it, "+"));
                    let style = if change.flash > 0 { BAD } else { GOOD };
                    let bar = bar(change.flash.unsigned_abs(), largest.flash.unsigned_abs());
                    let status = if change.status == "changed" {
                        String::new()
                    } else {
                        format!(" ({})", change.status)
                    };
                    format!(
                        "{flash:>11} {style}{bar}{style:#} {ram:>11} {process:>11}  {}{status}",
                        Plain(&change.path)
                    )
                })?
            }
        }
        let totals = [
            ("Flash", before.flash, self.sizes.flash),
            ("Most RAM for a process", before.most_ram(), self.sizes.most_ram()),
        ];
        totals.into_iter().try_for_each(|(title, old, new)| {
            if old == 0 || new == 0 {
                return writeln!(out, "{title}: not known");
            }
            let change = if old == new { "the same".into() } else { cell(new as i64 - old as i64, "+") };
            writeln!(out, "{title}: {} -> {} ({STRONG}{change}{STRONG:#})", Size(old), Size(new))
        })
    }
}

impl Sizes {
    fn most_ram(&self) -> u64 {
        self.programs.first().and_then(|program| program.total_ram).unwrap_or_default()
    }
}

impl Display for Report {
    fn fmt(&self, out: &mut Formatter) -> fmt::Result {
        match self.before.as_ref().zip(self.changes.as_deref()) {
            Some((before, changes)) => self.two_roots(out, before, changes)?,
            None => self.one_root(out)?,
        }
        self.over_limit.iter().try_for_each(|Excess { program, size, limit }| {
            write!(out, "{BAD}over the limit:{BAD:#} ")?;
            match (program.as_deref().map(Plain), size) {
                (None, size) => {
                    writeln!(out, "the root takes {} bytes, and --max-flash is {limit}", size.unwrap_or(0))
                }
                (Some(path), Some(size)) => {
                    writeln!(out, "{path} takes {size} bytes, and --max-ram is {limit}")
                }
                (Some(path), None) => writeln!(out, "{path} cannot be measured; mend it, or use --exclude"),
            }
        })
    }
}
