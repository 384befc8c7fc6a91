//! Everyday commands on a user's own system, booted through its own init.

use std::fmt::{self, Display};
use std::path::PathBuf;

use anyhow::{Result, ensure};
use rayon::prelude::*;
use serde::Serialize;

use super::measure::{MEASURE, boot, numbers};
use crate::emulator::{Image, Trial};
use crate::loader::Loader;
use crate::output::{Output, Plain};
use crate::survey::Survey;

/// Those whose files the image lacks are left out.
pub const COUNTED: [(&str, &str); 8] = [
    ("`true`", "/bin/true"),
    ("`wpa_supplicant -v`", "/usr/sbin/wpa_supplicant -v"),
    ("`ls -l /`", "/bin/ls -l /"),
    ("`ps`", "/bin/ps"),
    ("`sort /etc/services`", "/usr/bin/sort /etc/services"),
    ("`iw help`", "/usr/sbin/iw help"),
    ("`seq 1000`", "/usr/bin/seq 1000"),
    ("Shell loop", "/bin/sh -c 'i=0; while [ $i -lt 50 ]; do i=$((i+1)); done'"),
];
const SHELL: &str = "/bin/sh -c 'echo; read line'";
/// A preemptible kernel frees some things only every five seconds.
const FREE_RAM: &str = "/bin/sh -c 'sleep 6; echo 3 > /proc/sys/vm/drop_caches; while read key kib unit; do [ $key = MemFree: ] && echo $((kib * 1024)); done < /proc/meminfo; :'";

/// A command that is not the image's own, and the program on the host that it runs.
pub struct Extra {
    pub title: &'static str,
    pub program: PathBuf,
    /// Where that goes.
    pub path: &'static str,
}

#[derive(Serialize)]
pub struct Report {
    /// The image's own loader, if that is a build of ours and not stock.
    installed: Option<String>,
    instructions: Vec<Row>,
    traps: Vec<Row>,
    ram: Vec<Row>,
}

#[derive(Serialize)]
struct Row {
    work: &'static str,
    as_it_is: f64,
    ours: f64,
    with_fast_constants: f64,
}

/// The image as it is, with our loader, and with fast constants too.
pub fn compare(trials: [Trial; 3], extras: &[Extra], output: &Output) -> Result<Report> {
    let root = &trials[0].root;
    let installed =
        Survey::of(root).elf_files.iter().find_map(|elf| Loader::recognise(elf.contents.to_vec()));
    let is_there = |command: &str| {
        command.split(' ').all(|word| !word.starts_with('/') || root.resolve(word.as_ref()).is_ok())
    };
    let mut rows = vec![("Boot to the login", "")];
    rows.extend(COUNTED.into_iter().filter(|(_, command)| is_there(command)));
    rows.extend(extras.iter().map(|extra| (extra.title, extra.path)));
    let mut held = vec![("Each shell", SHELL.to_owned())];
    held.extend(extras.iter().map(|extra| (extra.title, format!("{} wait", extra.path))));
    let images = trials.iter().map(Trial::image_with_agent).collect::<Result<Vec<_>>>()?;

    let measure_all = |ram: &str| {
        let counts = rows.iter().map(|(_, command)| format!("{MEASURE} count {command}"));
        let held = held.iter().map(|(_, command)| format!("{MEASURE} {ram} {command}"));
        let commands = Vec::from_iter(counts.chain([FREE_RAM.into()]).chain(held));
        let progress = output.progress("Measuring", images.len() * commands.len());
        images
            .par_iter()
            .map(|image| measure(image, &commands, || progress.inc(1)))
            .collect::<Result<Vec<_>>>()
    };
    // Some images have no room for 16 shells.
    let columns = measure_all("ram").or_else(|_| measure_all("ram-few"))?;
    let table = |titles: &[&'static str], first_row: usize, item: usize| {
        let rows = (first_row..).zip(titles).map(|(row, work)| {
            let cell = |column: usize| columns[column][row].get(item).copied().unwrap_or_default();
            Row { work, as_it_is: cell(0), ours: cell(1), with_fast_constants: cell(2) }
        });
        rows.collect()
    };
    let titles = Vec::from_iter(rows.iter().map(|(title, _)| *title));
    Ok(Report {
        installed: installed.map(|loader| loader.name()),
        instructions: table(&titles, 0, 0),
        traps: table(&titles, 0, 1),
        ram: table(
            &Vec::from_iter(["Free after boot"].into_iter().chain(held.iter().map(|(title, _)| *title))),
            rows.len(),
            0,
        ),
    })
}

fn measure(image: &Image, commands: &[String], after_each: impl Fn()) -> Result<Vec<Vec<f64>>> {
    let mut machine = boot(image, &[])?;
    let mut measure = |command: &String| {
        let numbers = numbers(&mut machine, command)?;
        ensure!(numbers[0] > 0.0, "`{command}` measured nothing");
        after_each();
        machine.drop_caches().map(|()| numbers)
    };
    commands.iter().map(&mut measure).collect()
}

impl Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let first =
            self.installed.as_ref().map_or("Stock".into(), |name| format!("Installed ({})", Plain(name)));
        for (heading, rows) in
            [("Instructions", &self.instructions), ("Traps", &self.traps), ("Bytes of RAM", &self.ram)]
        {
            writeln!(out, "| {heading} | {first} | Ours | Ratio | With fast constants | Ratio |")?;
            writeln!(out, "|---|--:|--:|--:|--:|--:|")?;
            for Row { work, as_it_is: old, ours, with_fast_constants: fast } in rows {
                let ratio = |new: &f64| if *old == 0.0 { "-".into() } else { format!("{:.3}", new / old) };
                writeln!(out, "| {work} | {old} | {ours} | {} | {fast} | {} |", ratio(ours), ratio(fast))?;
            }
            writeln!(out)?;
        }
        Ok(())
    }
}
