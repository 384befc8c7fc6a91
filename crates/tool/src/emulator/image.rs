//! A flash in a temporary file, and the machine that boots it.

use std::ffi::OsString;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};

use anyhow::{Context, Result};
use tempfile::TempPath;
use xtensa_fdpic_image::flash::Flash;

pub const FLASH_SIZE: usize = 16 << 20;
/// Where the ESP32-S3's instruction bus shows it.
pub const FLASH_START: u32 = 0x4200_0000;

pub struct Image {
    file: TempPath,
    pub(super) qemu: PathBuf,
    /// What tells QEMU of the machine and its flash.
    pub arguments: Vec<OsString>,
    /// For a kernel that has no command line of its own. Words that are added to it go to its first process.
    pub kernel_line: Option<String>,
    /// Whether [`Image::strict`] applies: the machine has caches, and its first program does not start from RAM.
    pub can_be_strict: bool,
    pub(super) is_esp32s3: bool,
}

impl Image {
    /// Any machine's, which has yet to be given its arguments.
    pub fn new(qemu: PathBuf, flash: &[u8]) -> Result<Self> {
        let file = tempfile::Builder::new().prefix("xtensa-fdpic-flash-").tempfile();
        let file = file.context("cannot make a temporary file")?.into_temp_path();
        fs::write(&file, flash).with_context(|| format!("cannot write {}", file.display()))?;
        Ok(Self {
            file,
            qemu,
            arguments: Vec::new(),
            kernel_line: None,
            can_be_strict: false,
            is_esp32s3: false,
        })
    }

    /// An ESP32-S3 starts at the partition `linux`.
    pub fn of_esp32s3(qemu: PathBuf, flash: &Flash) -> Result<Self> {
        let image = Self::new(qemu, &flash.bytes()[..flash.bytes().len().min(FLASH_SIZE)])?;
        let arguments = vec!["-M".into(), "esp32s3".into(), "-kernel".into(), image.path().into()];
        Ok(Self { arguments, can_be_strict: true, is_esp32s3: true, ..image })
    }

    /// New code in RAM is then fetched stale until the caches have been flushed.
    pub fn strict(self) -> Self {
        if self.can_be_strict { self.with_property("strict=on") } else { self }
    }

    /// An ESP32-S3 then stops when a program overflows its stack.
    pub fn checking_stacks(self) -> Self {
        self.with_property("stack-check=on")
    }

    /// `NAME=VALUE`, for the machine `esp32s3`. Any other is left as it is.
    pub fn with_property(mut self, setting: &str) -> Self {
        if self.is_esp32s3 {
            self.arguments.extend(["-M".into(), setting.into()]);
        }
        self
    }

    /// An older emulator lacks some.
    pub fn has_property(&self, name: &str) -> bool {
        self.is_esp32s3 && machine_help(&self.qemu).is_ok_and(|help| lists_property(&help, name))
    }

    pub fn path(&self) -> &Path {
        &self.file
    }
}

pub(super) fn machine_help(qemu: &Path) -> Result<Output> {
    let answer = Command::new(qemu).args(["-M", "esp32s3,help"]).stdin(Stdio::null()).output();
    answer.with_context(|| format!("cannot start {}", qemu.display()))
}

pub(super) fn lists_property(help: &Output, name: &str) -> bool {
    String::from_utf8_lossy(&help.stdout)
        .lines()
        .any(|line| line.trim_start().split('=').next() == Some(name))
}
