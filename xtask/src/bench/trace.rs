//! What QEMU's log shows of the loader's own instructions during one command.

use xtensa_fdpic::emulator::Image;
use xtensa_fdpic::emulator::{Job, Machine};

use crate::board::Board;
use anyhow::{Context, Result, ensure};
use object::{Object, ObjectSegment};
use std::collections::HashMap;
use std::fs;
use std::path::Path;

/// The loader's text, and where it lies in the flash of `image`.
pub struct Text {
    bytes: Vec<u8>,
    address: u32,
    flash_start: u32,
}

impl Text {
    pub fn find(loader: &Path, image: &Image, board: Board) -> Result<Self> {
        let file = fs::read(loader)?;
        let bytes = object::File::parse(&*file)?
            .segments()
            .next()
            .context("the loader has no text")?
            .data()?
            .to_vec();
        let maps = Machine::boot(image, &[])?.run(&Job::new(["cat", "/proc/self/maps"]))?.stdout;
        let maps = String::from_utf8(maps)?;
        let line = maps.lines().find(|line| line.contains("/ld-uClibc") && line.contains(" r-x"));
        let (start, _) =
            line.and_then(|line| line.split_once('-')).context("the loader is not in /proc/self/maps")?;
        Ok(Self { bytes, address: u32::from_str_radix(start, 16)?, flash_start: board.flash_start() })
    }

    /// The base register and the offset, if the bytes at `offset` would be an l8ui, l16ui or l16si.
    fn narrow_load_at(&self, offset: usize) -> Option<(usize, u32)> {
        let &[first, second, immediate] = self.bytes.get(offset..offset + 3)? else { return None };
        let scale = match (first & 15, second >> 4) {
            (2, 0) => 1,
            (2, 1 | 9) => 2,
            _ => return None,
        };
        Some((usize::from(second & 15), u32::from(immediate) * scale))
    }

    /// How often each instruction runs, by its offset.
    pub fn executions(&self, image: &Image, job: &Job) -> Result<HashMap<u32, usize>> {
        let log = log_of(image, job, "exec,nochain", &format!("{:#x}+{}", self.address, self.bytes.len()))?;
        let mut counts = HashMap::new();
        for address in
            log.lines().filter(|line| line.starts_with("Trace")).filter_map(|line| line.split('/').nth(1))
        {
            *counts.entry(u32::from_str_radix(address, 16)? - self.address).or_default() += 1;
        }
        ensure!(!counts.is_empty(), "QEMU logged none of the loader's instructions");
        Ok(counts)
    }

    /// How many 8- and 16-bit loads from flash the loader makes. On the ESP32-S3 each of them traps.
    pub fn count_narrow_loads(&self, image: &Image, job: &Job) -> Result<usize> {
        // Registers are logged only where they are needed, which a first run shows.
        let executed = self.executions(image, job)?.into_keys();
        let loads = executed.filter(|offset| self.narrow_load_at(*offset as usize).is_some());
        let filter: Vec<String> = loads.map(|offset| format!("{:#x}+1", self.address + offset)).collect();
        if filter.is_empty() {
            return Ok(0);
        }
        let log = "\n".to_string() + &log_of(image, job, "cpu,nochain", &filter.join(","))?;
        let mut count = 0;
        let states: Vec<&str> = log.split("\nPC=").filter(|state| state.contains("A00=")).collect();
        ensure!(!states.is_empty(), "QEMU logged no registers");
        for state in states {
            let word = |text: &str| u32::from_str_radix(text.get(..8).unwrap_or_default(), 16);
            let offset = word(state)?.wrapping_sub(self.address) as usize;
            let (register, displacement) =
                self.narrow_load_at(offset).context("QEMU logged another instruction")?;
            let (_, value) =
                state.split_once(&format!(" A{register:02}=")).context("QEMU logged no registers")?;
            count += usize::from(word(value)?.wrapping_add(displacement) >= self.flash_start);
        }
        Ok(count)
    }
}

fn log_of(image: &Image, job: &Job, items: &str, filter: &str) -> Result<String> {
    let log = tempfile::NamedTempFile::new()?;
    let path = log.path().to_str().context("the temporary folder's name is not UTF-8")?;
    let flags = ["-singlestep", "-d", items, "-dfilter", filter, "-D", path];
    let output = Machine::boot(image, &flags)?.run(job)?;
    ensure!(
        output.status.success(),
        "{:?} failed: {}",
        job.arguments,
        String::from_utf8_lossy(&output.stderr)
    );
    Ok(fs::read_to_string(path)?)
}
