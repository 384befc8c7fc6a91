//! A flash in a temporary file, and the machine that boots it.

use std::ffi::OsString;
use std::fs;
use std::path::{Path, PathBuf};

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
}

impl Image {
    /// Any machine's, which has yet to be given its arguments.
    pub fn new(qemu: PathBuf, flash: &[u8]) -> Result<Self> {
        let file = tempfile::Builder::new().prefix("xtensa-fdpic-flash-").tempfile();
        let file = file.context("cannot make a temporary file")?.into_temp_path();
        fs::write(&file, flash).with_context(|| format!("cannot write {}", file.display()))?;
        Ok(Self { file, qemu, arguments: Vec::new(), kernel_line: None, can_be_strict: false })
    }

    /// An ESP32-S3 starts at the partition `linux`.
    pub fn of_esp32s3(qemu: PathBuf, flash: &Flash) -> Result<Self> {
        let image = Self::new(qemu, &flash.bytes()[..flash.bytes().len().min(FLASH_SIZE)])?;
        let arguments = vec!["-M".into(), "esp32s3".into(), "-kernel".into(), image.path().into()];
        Ok(Self { arguments, can_be_strict: true, ..image })
    }

    /// New code in RAM is then fetched stale until the caches have been flushed.
    pub fn strict(mut self) -> Self {
        if self.can_be_strict {
            self.arguments.extend(["-M".into(), "strict=on".into()]);
        }
        self
    }

    pub fn path(&self) -> &Path {
        &self.file
    }
}
