//! A file that holds a board's root: a file system, or a dump of the whole flash.

use std::fs::{self, File};
use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, anyhow, ensure};

use crate::flash::Flash;
use crate::tree::MOST_BYTES;
use crate::{Format, Volume};

#[derive(Clone)]
pub struct RootImage {
    pub volume: Volume,
    /// The dump that it was part of.
    pub flash: Option<Flash>,
}

impl RootImage {
    pub fn open(path: &Path) -> Result<Self> {
        Self::open_partition(path, None)
    }

    /// In a dump, the root is the partition that is named.
    pub fn open_partition(path: &Path, partition: Option<&str>) -> Result<Self> {
        Self::read_partition(read_file(path)?, partition)
            .map_err(|error| anyhow!("{} {error}", path.display()))
    }

    pub fn read(bytes: Vec<u8>) -> Result<Self> {
        Self::read_partition(bytes, None)
    }

    fn read_partition(bytes: Vec<u8>, partition: Option<&str>) -> Result<Self> {
        if Format::of(&bytes) == Format::FlashDump {
            let mut flash = Flash::from_dump(bytes)?;
            flash.choose_root(partition)?;
            return Ok(Self { volume: flash.root_volume()?, flash: Some(flash) });
        }
        let mut volume = Volume::read_root(&bytes)?;
        let rest = if volume.format == Format::Jffs2 { &[] } else { &bytes[volume.size..] };
        if rest.iter().any(|byte| ![0, crate::bytes::ERASED].contains(byte)) {
            volume.warnings.push(format!("has {} bytes after its end, which are ignored", rest.len()));
        }
        Ok(Self { volume, flash: None })
    }
}

/// Reads a whole image. Opening a pipe or a device could block, so those are refused.
pub fn read_file(path: &Path) -> Result<Vec<u8>> {
    let name = path.display();
    let status = fs::metadata(path).with_context(|| format!("cannot open {name}"))?;
    ensure!(status.is_file(), "{name} is not a regular file");
    ensure!(status.len() <= MOST_BYTES, "{name} is larger than the limit of {} MiB", MOST_BYTES >> 20);
    let mut bytes = Vec::with_capacity(status.len() as usize);
    let read = File::open(path).and_then(|file| file.take(MOST_BYTES).read_to_end(&mut bytes));
    read.with_context(|| format!("cannot read {name}"))?;
    Ok(bytes)
}
