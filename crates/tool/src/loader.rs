//! Our loader's file: where it is, its version, and the defaults that it sets.

use std::borrow::Cow;
use std::path::{Path, PathBuf};
use std::{env, fs};

use anyhow::{Context, Result, ensure};
use xtensa_fdpic_core::elf::rodata::DT_FAST_CONSTANTS;
use xtensa_fdpic_sim::plans;

use crate::carried::{Carried, DATA_FOLDER, LOADER};
use crate::elf::{self, Dynamic, Kind};
use crate::output::{Output, parse_size};

/// What the kernel gives a process when neither the program nor the loader asks for a size.
pub const KERNEL_STACK: u32 = 128 << 10;
/// The kernel rounds this up to the same. No user's size is like it, so the next install does not take it for a wish.
const STATED_KERNEL_STACK: u32 = KERNEL_STACK - 16;
pub const SMALLEST_STACK: u32 = 8 << 10;
pub const LARGEST_STACK: u32 = 16 << 20;
/// The start of what `--version` prints. It outlasts stripping and packing.
const MARK: &[u8] = b"\0ld-xtensa-fdpic ";

pub const VARIABLE: &str = "XTENSA_FDPIC_LOADER";

#[derive(Clone)]
pub struct Loader {
    pub contents: Vec<u8>,
    pub version: String,
    /// A hash of the file as it was built. The first releases have none.
    pub build: Option<String>,
    /// The file that it was read from, unless the tool carries it.
    origin: Option<PathBuf>,
}

impl Loader {
    /// Reads the named file, or one that lies beside this tool, or else takes the loader that the tool carries.
    pub fn find(named: Option<&Path>, output: &Output) -> Result<Self> {
        let Some(path) = named.map(Path::to_owned).or_else(beside_tool) else { return Self::carried() };
        let contents = fs::read(&path).with_context(|| format!("cannot read {}", path.display()))?;
        let loader = Self::recognise(contents);
        let loader =
            loader.with_context(|| format!("{} is not {}, or is damaged", path.display(), LOADER.name))?;
        if !loader.is_of_this_version() {
            let (theirs, ours) = (&loader.version, env!("CARGO_PKG_VERSION"));
            output.warn(format_args!(
                "the loader is version {theirs}, but the check answers for version {ours}"
            ));
        } else if named.is_none()
            && loader.contents != LOADER.bytes
            && !path.with_file_name("").ends_with(DATA_FOLDER)
        {
            // It may have been put there for an earlier tool, and forgotten.
            output.warn(format_args!(
                "{} is used in place of the loader that this tool carries",
                path.display()
            ));
        }
        Ok(Self { origin: Some(path), ..loader })
    }

    pub fn carried() -> Result<Self> {
        Self::recognise(LOADER.bytes.into()).context("this tool was built with a damaged loader")
    }

    /// `None` for any other file, the stock loader included. Its plans are for one root, and are left out.
    pub fn recognise(contents: Vec<u8>) -> Option<Self> {
        if Kind::of(&contents) != Kind::Loader {
            return None;
        }
        let contents = plans::without_plans(&contents);
        let start = contents.windows(MARK.len()).position(|window| window == MARK)? + MARK.len();
        let name =
            String::from_utf8_lossy(contents[start..].split(|byte| *byte == b'\n').next()?).into_owned();
        let (version, build) =
            name.split_once('+').map_or((&*name, None), |(version, build)| (version, Some(build)));
        Some(Self { version: version.into(), build: build.map(Into::into), contents, origin: None })
    }

    /// Whether the core in this tool is the one in that loader.
    pub fn is_of_this_version(&self) -> bool {
        self.version == env!("CARGO_PKG_VERSION")
    }

    /// As its `--version` has it.
    pub fn name(&self) -> String {
        Vec::from_iter([Some(&*self.version), self.build.as_deref()].into_iter().flatten()).join("+")
    }

    /// The file of that name beside a loader that the tool does not carry, or else the carried one.
    pub fn file_of_its_build(&self, file: &Carried) -> Result<Cow<'static, [u8]>> {
        match self.origin.as_ref().map(|path| path.with_file_name(file.name)).filter(|path| path.is_file()) {
            Some(path) => {
                fs::read(&path).map(Cow::Owned).with_context(|| format!("cannot read {}", path.display()))
            }
            None => Ok(file.bytes.into()),
        }
    }

    /// 0 leaves the size to the kernel.
    pub fn stack_size(&self) -> u32 {
        Some(elf::stack_size(&self.contents)).filter(|size| *size != STATED_KERNEL_STACK).unwrap_or(0)
    }

    /// Before Linux 6.9, a file with neither an interpreter nor a stack size gets an executable stack. An ESP32-S3 cannot
    /// write to that, and the kernel oopses. So the loader as a command needs a size there.
    pub fn state_kernels_stack(&mut self) -> Result<()> {
        self.set_stack_size(STATED_KERNEL_STACK)
    }

    pub fn set_stack_size(&mut self, size: u32) -> Result<()> {
        ensure!(elf::set_stack_size(&mut self.contents, size), "the loader has no PT_GNU_STACK to set");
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
}

/// Its place in the tarball, next to the tool itself, and in a checkout's `target`.
fn beside_tool() -> Option<PathBuf> {
    let tool = env::current_exe().and_then(fs::canonicalize).ok()?;
    let folder = tool.parent()?;
    let places = ["../share/xtensa-fdpic", ".", ".."].map(|place| folder.join(place).join(LOADER.name));
    places.into_iter().find(|path| path.is_file())
}

/// Reads `--stack-size`: bytes, or a number of KiB or MiB.
pub fn parse_stack_size(text: &str) -> Result<u32> {
    let size = parse_size(text)?;
    ensure!(size == 0 || size >= SMALLEST_STACK.into(), "the kernel's smallest stack is 8K");
    ensure!(size <= LARGEST_STACK.into(), "a stack of more than 16M does not fit in a board's RAM");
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
