//! `bench --profile COMMAND`: whose instructions one command spends, and which of them trap.

use std::collections::HashMap;
use std::fmt::{self, Display};
use std::fs;
use std::io::{Read, Write};
use std::ops::Range;
use std::os::unix::net::UnixStream;

use anyhow::{Result, ensure};
use object::{Object, ObjectSegment, ObjectSymbol, SymbolKind};
use serde::Serialize;

use super::measure::{MEASURE, boot, job, numbers};
use super::ranking::Ranking;
use crate::carried::LOADER_SYMBOLS;
use crate::elf::Kind;
use crate::emulator::{AGENT, FLASH_START, Trial};
use crate::loader::Loader;
use crate::survey::{ElfFile, Survey};

const KERNEL: &str = "kernel";
const ROWS: usize = 20;

#[derive(Serialize)]
pub struct Report {
    instructions: Ranking,
    in_loader: Ranking,
    traps: Ranking,
}

/// An ELF file that runs in place.
struct Module {
    name: String,
    is_loader: bool,
    addresses: Range<u32>,
    /// Its exported functions, and their offsets in the file.
    functions: Vec<(Range<u32>, String)>,
}

impl Module {
    fn find(elf: &ElfFile, flash: &[u8]) -> Option<Self> {
        let (name, bytes, is_loader) =
            (elf.file.path().display().to_string(), &*elf.contents, elf.kind == Kind::Loader);
        let file = object::File::parse(bytes).ok()?;
        // Only its text lies in one piece in flash, and the next file's follows at once.
        let (base, size) = file.segments().next().map(|text| (text.address(), text.size() as u32))?;
        let first_page = bytes.chunks(4096).next()?;
        let page = flash.chunks(4096).position(|page| page.starts_with(first_page))?;
        let start = FLASH_START + page as u32 * 4096;
        let exported = file.dynamic_symbols().filter(|symbol| symbol.kind() == SymbolKind::Text);
        let functions = exported.filter_map(|symbol| {
            let offset = symbol.address().checked_sub(base)? as u32;
            Some((offset..offset + symbol.size() as u32, symbol.name().ok()?.to_owned()))
        });
        Some(Self {
            name,
            is_loader,
            addresses: start..start.saturating_add(size),
            functions: functions.collect(),
        })
    }

    fn describe(&self, address: u32) -> String {
        let offset = address - self.addresses.start;
        let function = self.functions.iter().find(|(range, _)| range.contains(&offset));
        format!("{}+{offset:#x} {}", self.name, function.map_or("", |(_, name)| name))
    }
}

/// The command may begin with variables, such as `LD_FAST_CONSTANTS=1`.
pub fn profile(trial: &Trial, loader: &Loader, command: &str) -> Result<Report> {
    let (job, image) = (job(command)?, trial.image_with_agent()?);
    let flash = fs::read(image.path())?;
    let modules =
        Vec::from_iter(Survey::of(&trial.root).elf_files.iter().filter_map(|elf| Module::find(elf, &flash)));
    let module_at = |address: u32| modules.iter().find(|module| module.addresses.contains(&address));

    let folder = tempfile::tempdir()?;
    let (log, socket) = (folder.path().join("log"), folder.path().join("monitor"));
    let monitor = format!("socket,id=monitor,server=on,wait=off,path={}", socket.display());
    let flags = ["-chardev", &monitor, "-mon", "monitor", "-D", &log.to_string_lossy()];
    let mut machine = boot(&image, &flags)?;
    let words = job.arguments.iter().map(|word| word.to_string_lossy().into_owned());
    let counting = job.environment.iter().cloned().chain([MEASURE.into(), "count".into()]).chain(words);
    let total =
        numbers(&mut machine, &shlex::try_join(counting.collect::<Vec<_>>().iter().map(|word| &**word))?)?[0];

    let mut monitor = UnixStream::connect(socket)?;
    for line in ["", "singlestep on\n", "log exec,nochain,guest_errors\n"] {
        ask(&mut monitor, line)?;
    }
    ensure!(machine.run(&job)?.status.success(), "`{command}` failed");
    ask(&mut monitor, "log none\n")?;

    let (mut instructions, mut in_loader, mut traps) = (HashMap::new(), HashMap::new(), HashMap::new());
    for line in fs::read_to_string(log)?.lines() {
        let number = |digits: Option<&str>| u32::from_str_radix(digits?.trim_start_matches("0x"), 16).ok();
        if let Some(address) = number(line.strip_prefix("trap ").and_then(|rest| rest.split(' ').next())) {
            let place =
                module_at(address).map_or(format!("{KERNEL} {address:#x}"), |it| it.describe(address));
            *traps.entry(place).or_default() += 1;
        } else if let Some(address) = number(line.split('/').nth(1))
            && let Some(module) = module_at(address)
        {
            if module.is_loader {
                *in_loader.entry(address - module.addresses.start).or_default() += 1;
            }
            *instructions.entry(module.name.clone()).or_default() += 1;
        }
    }
    // The log has the job server's work too, so the kernel's share is what the files leave of a counted run.
    instructions.remove(AGENT);
    traps.retain(|place: &String, _| !place.starts_with(AGENT));
    instructions.insert(KERNEL.into(), (total as usize).saturating_sub(instructions.values().sum()));
    Ok(Report {
        instructions: Ranking::new("instructions", instructions, ROWS),
        in_loader: Ranking::in_loader(in_loader, &loader.file_of_its_build(&LOADER_SYMBOLS)?, ROWS)?,
        traps: Ranking::new("traps", traps, ROWS),
    })
}

impl Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{}{}{}", self.instructions, self.in_loader, self.traps)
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
