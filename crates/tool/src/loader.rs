//! Our loader's file: where it is, its version, and the defaults that it sets.

use std::path::{Path, PathBuf};
use std::{env, fs};

use anyhow::{Context, Result, bail, ensure};
use object::LittleEndian;
use object::elf::{PT_GNU_STACK, ProgramHeader32};
use object::read::elf::ProgramHeader;
use xtensa_fdpic_core::elf::rodata::DT_FAST_CONSTANTS;

use crate::elf::{self, Dynamic, Kind};
use crate::output::parse_size;

pub const FILE_NAME: &str = "ld-xtensa-fdpic.so";
/// What the kernel gives a process when neither the program nor the loader asks for a size.
pub const KERNEL_STACK: u32 = 128 << 10;
pub const SMALLEST_STACK: u32 = 8 << 10;
/// The start of what `--version` prints. It outlasts stripping and packing.
const MARK: &[u8] = b"\0ld-xtensa-fdpic ";

const HOW_TO_GET_ONE: &str = "\
no loader to install. Get one in either way:
  - Unpack the release tarball, and run the bin/xtensa-fdpic in it.
  - In a checkout of the project, run `cargo xtask build`. Then run this command again with
    --loader CHECKOUT/target/ld-xtensa-fdpic.so, or with XTENSA_FDPIC_LOADER set to that path.";

#[derive(Clone)]
pub struct Loader {
    pub contents: Vec<u8>,
    pub version: String,
}

impl Loader {
    /// Reads the named file, or else the loader that came with this tool.
    pub fn find(named: Option<&Path>) -> Result<Self> {
        let path = named.map(Path::to_owned).or_else(beside_tool).context(HOW_TO_GET_ONE)?;
        let contents = fs::read(&path).with_context(|| format!("cannot read {}", path.display()))?;
        Self::recognise(contents)
            .with_context(|| format!("{} is not {FILE_NAME}, or is damaged", path.display()))
    }

    /// `None` for any other file, the stock loader included.
    pub fn recognise(contents: Vec<u8>) -> Option<Self> {
        if Kind::of(&contents) != Kind::Loader {
            return None;
        }
        let start = contents.windows(MARK.len()).position(|window| window == MARK)? + MARK.len();
        let version = contents[start..].split(|byte| *byte == b'\n').next()?;
        Some(Self { version: String::from_utf8_lossy(version).into_owned(), contents })
    }

    /// Whether the core in this tool is the one in that loader.
    pub fn is_of_this_version(&self) -> bool {
        self.version == env!("CARGO_PKG_VERSION")
    }

    /// 0 leaves the size to the kernel.
    pub fn stack_size(&self) -> u32 {
        elf::stack_size(&self.contents)
    }

    pub fn set_stack_size(&mut self, size: u32) -> Result<()> {
        let Some(header) = self.stack_header() else { bail!("the loader has no PT_GNU_STACK to set") };
        let offset = std::ptr::from_ref(&header.p_memsz).addr() - self.contents.as_ptr().addr();
        self.contents[offset..offset + 4].copy_from_slice(&size.to_le_bytes());
        Ok(())
    }

    pub fn has_fast_constants(&self) -> bool {
        Dynamic::of(&self.contents).tag(DT_FAST_CONSTANTS).is_some_and(|value| value != 0)
    }

    pub fn set_fast_constants(&mut self, are_on: bool) -> Result<()> {
        if are_on == self.has_fast_constants() {
            return Ok(());
        }
        elf::set_tags(&mut self.contents, &[(DT_FAST_CONSTANTS, are_on.into())])
            .context("cannot change the loader")
    }

    fn stack_header(&self) -> Option<&ProgramHeader32<LittleEndian>> {
        elf::segments(&self.contents).iter().find(|segment| segment.p_type(LittleEndian) == PT_GNU_STACK)
    }
}

/// Its place in the tarball, next to the tool itself, and in a checkout's `target`.
fn beside_tool() -> Option<PathBuf> {
    let tool = env::current_exe().and_then(fs::canonicalize).ok()?;
    let folder = tool.parent()?;
    let places = ["../share/xtensa-fdpic", ".", ".."].map(|place| folder.join(place).join(FILE_NAME));
    places.into_iter().find(|path| path.is_file())
}

/// Reads `--stack-size`: bytes, or a number of KiB or MiB.
pub fn parse_stack_size(text: &str) -> Result<u32> {
    const LARGEST: u64 = 16 << 20;
    let size = parse_size(text)?;
    ensure!(size == 0 || size >= SMALLEST_STACK.into(), "the kernel's smallest stack is 8K");
    ensure!(size <= LARGEST, "a stack of more than 16M does not fit in a board's RAM");
    // The kernel gives whole pages.
    Ok((size as u32).next_multiple_of(xtensa_fdpic_core::platform::PAGE))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stack_size_is_read_in_every_usual_form() {
        for text in ["16384", "16K", "16k", "16KiB", "16 kB", "0x4000", "16000"] {
            assert_eq!(parse_stack_size(text).unwrap(), 16384, "{text}");
        }
        assert_eq!(parse_stack_size("1M").unwrap(), 1 << 20);
        assert_eq!(parse_stack_size("0").unwrap(), 0);
    }

    #[test]
    fn an_impossible_stack_size_is_refused() {
        for text in ["", "K", "16", "4K", "-16K", "1.5M", "17M", "16Q", "0x", "99999999999999999999K"] {
            assert!(parse_stack_size(text).is_err(), "{text}");
        }
    }
}
