//! `bench --profile COMMAND`: whose instructions one command or the boot spends, and which of them trap.

use std::collections::HashMap;
use std::fmt::{self, Display};
use std::fs::{self, File};
use std::io::{BufRead, BufReader, Read, Write};
use std::os::unix::net::UnixStream;
use std::path::Path;

use anyhow::{Result, ensure};
use serde::Serialize;

use super::measure::{MEASURE, boot, job, numbers};
use super::places::Places;
use super::ranking::{Functions, Ranking};
use crate::board::Board;
use crate::carried::LOADER_SYMBOLS;
use crate::emulator::{AGENT, Trial};
use crate::loader::Loader;

/// In place of a command: all from reset to the login.
const BOOT: &str = "boot";
const KERNEL: &str = "kernel";
const ROWS: usize = 20;

#[derive(Serialize)]
pub struct Report {
    instructions: Ranking,
    in_loader: Ranking,
    /// By the loader's function that made the system call. The boot's log leaves the kernel out.
    #[serde(skip_serializing_if = "Option::is_none")]
    in_kernel_for_loader: Option<Ranking>,
    traps: Ranking,
}

/// What QEMU's log shows.
#[derive(Default)]
struct Counts {
    by_file: HashMap<String, usize>,
    /// These two are by offset in the loader.
    in_loader: HashMap<u32, usize>,
    for_loader: HashMap<u32, usize>,
    traps: HashMap<String, usize>,
}

/// The command may begin with variables, such as `LD_BIND_NOW=1`.
pub fn profile(trial: &Trial, loader: &Loader, command: &str) -> Result<Report> {
    let image = trial.image_with_agent()?;
    let (places, folder) = (Places::new(&trial.root, fs::read(image.path())?)?, tempfile::tempdir()?);
    let (log, socket) = (folder.path().join("log"), folder.path().join("monitor"));
    let monitor = format!("socket,id=monitor,server=on,wait=off,path={}", socket.display());
    let (log_name, files) = (log.to_string_lossy(), places.of_modules());
    let (mut flags, filter) = (
        vec!["-chardev", &monitor, "-mon", "monitor", "-D", &log_name],
        format!("{:#x}..{:#x}", files.start, files.end),
    );
    if command == BOOT {
        // A line for each instruction would take gigabytes, so this has one for each block of the files' code.
        flags.extend(["-d", "exec,in_asm,nochain,guest_errors", "-dfilter", &filter]);
    }
    let mut machine = boot(&image, &flags)?;
    let mut job = (command != BOOT).then(|| job(command)).transpose()?;
    // What counts it does not search for it.
    if let Some(program) = job.as_mut().and_then(|job| job.arguments.first_mut()) {
        *program = Board::of(trial.root.clone()).locate(program.as_ref())?.into();
    }
    let variables = job.iter().flat_map(|job| job.environment.iter().cloned());
    let words = job.iter().flat_map(|job| &job.arguments).map(|word| word.to_string_lossy().into_owned());
    let counting = Vec::from_iter(variables.chain([MEASURE.into(), "count".into()]).chain(words));
    let total = numbers(&mut machine, &shlex::try_join(counting.iter().map(|word| &**word))?)?[0];

    let mut monitor = UnixStream::connect(socket)?;
    ask(&mut monitor, "")?;
    if let Some(job) = &job {
        ask(&mut monitor, "singlestep on\n")?;
        ask(&mut monitor, "log exec,nochain,guest_errors\n")?;
        ensure!(machine.run(job)?.status.success(), "`{command}` failed");
    }
    ask(&mut monitor, "log none\n")?;

    let symbols = loader.file_of_its_build(&LOADER_SYMBOLS)?;
    let Counts { mut by_file, in_loader, for_loader, mut traps } =
        Counts::read(&log, &places, &Functions::of(&symbols)?)?;
    // The log has the job server's work too, so the kernel's share is what the files leave of a counted run.
    if job.is_some() {
        by_file.remove(AGENT);
        traps.retain(|place, _| !place.contains(AGENT));
    }
    by_file.insert(KERNEL.into(), (total as usize).saturating_sub(by_file.values().sum()));
    let for_loader = Ranking::in_loader(for_loader, &symbols, ROWS)?.titled("in the kernel, for the loader");
    Ok(Report {
        instructions: Ranking::new("instructions", by_file, ROWS),
        in_loader: Ranking::in_loader(in_loader, &symbols, 2 * ROWS)?,
        in_kernel_for_loader: job.map(|_| for_loader),
        traps: Ranking::new("traps", traps, ROWS),
    })
}

impl Counts {
    fn read(log: &Path, places: &Places, functions: &Functions) -> Result<Self> {
        let number = |digits: &str| u32::from_str_radix(digits.trim_start_matches("0x"), 16).ok();
        let (mut counts, mut runs, mut traps) = (Self::default(), HashMap::new(), HashMap::new());
        // A block is listed when it is translated, just before it first runs. One that is not is a single step.
        let (mut listed, mut lengths) = (0, HashMap::new());
        // Where the loader last was, outside its system calls' stubs; `None` while other code runs.
        let mut caller = None;
        for line in BufReader::new(File::open(log)?).lines() {
            let line = line?;
            if let Some((from, to)) = line.strip_prefix("trap ").and_then(|rest| rest.split_once(' ')) {
                *traps.entry(number(from).zip(number(to)).unwrap_or_default()).or_insert(0) += 1;
            } else if line.starts_with("0x") {
                listed += 1;
            } else if let Some(address) = line.split('/').nth(1).and_then(number) {
                if listed != 0 {
                    lengths.insert(address, std::mem::take(&mut listed));
                }
                match places.module_at(address) {
                    Some(module) if module.is_loader => {
                        let offset = address - module.addresses.start;
                        caller =
                            Some(offset).filter(|at| !functions.name_at(*at).contains("syscall")).or(caller);
                    }
                    Some(_) => caller = None,
                    None => {
                        caller
                            .into_iter()
                            .for_each(|offset| *counts.for_loader.entry(offset).or_default() += 1);
                        continue;
                    }
                }
                *runs.entry(address).or_insert(0) += lengths.get(&address).unwrap_or(&1);
            }
        }
        for (module, address, count) in
            runs.into_iter().filter_map(|(at, count)| Some((places.module_at(at)?, at, count)))
        {
            *counts.by_file.entry(module.name.clone()).or_default() += count;
            counts.in_loader.extend(module.is_loader.then(|| (address - module.addresses.start, count)));
        }
        for ((from, to), count) in traps {
            let by_kernel = || format!("{KERNEL}, reading {}", places.name_of(to));
            *counts
                .traps
                .entry(places.module_at(from).map_or_else(by_kernel, |it| it.describe(from)))
                .or_default() += count;
        }
        Ok(counts)
    }
}

impl Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let all = [&self.instructions, &self.in_loader].into_iter().chain(&self.in_kernel_for_loader);
        all.chain([&self.traps]).try_for_each(|ranking| write!(out, "{ranking}"))
    }
}

/// Gives QEMU's monitor a line, and waits for its prompt.
fn ask(monitor: &mut UnixStream, line: &str) -> Result<()> {
    monitor.write_all(line.as_bytes())?;
    let (mut answer, mut byte) = (Vec::new(), [0]);
    while !answer.ends_with(b"(qemu) ") {
        monitor.read_exact(&mut byte)?;
        answer.extend(byte);
    }
    Ok(())
}
