//! Writes a changed image to its destination.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use xtensa_fdpic_image::flash::{Flash, Partition};
use xtensa_fdpic_image::parts::Parts;
use xtensa_fdpic_image::{Format, Volume, host};

use super::destination::{Destination, Form};
use super::view::Rootfs;
use super::written::{self, Mounted, Place, Written};
use crate::atomic;
use crate::output::Output;

const ERASED: u8 = 0xff;

/// A file system as it is to be flashed.
struct Encoded {
    bytes: Vec<u8>,
    /// Of `bytes`, before any padding.
    size: usize,
    partition: Option<Partition>,
    /// The part that it replaces, or else the image.
    original: PathBuf,
}

/// A file to be written, and the one whose mode it gets.
struct NewFile<'a> {
    path: PathBuf,
    bytes: &'a [u8],
    original: &'a Path,
}

impl Destination {
    pub fn write(self, root: &Rootfs, output: &Output) -> Result<Written> {
        self.write_after(root, output, || Ok(()))
    }

    /// `first` writes what goes with the image. It is called once nothing is left to refuse.
    pub fn write_after(
        self,
        root: &Rootfs,
        output: &Output,
        first: impl FnOnce() -> Result<()>,
    ) -> Result<Written> {
        let not_written = || format!("{} was not written", self.path.display());
        let (own, mounted) = self.encode_all(root).with_context(not_written)?;
        let before = root.image().map_or(0, |image| image.volume.size);
        if self.layout.is_none() && own.size > before {
            output.warn("the image has grown, and no --partition-table shows that it fits");
        }
        let all = Vec::from_iter([&own].into_iter().chain(mounted.iter().map(|(_, encoded)| encoded)));
        let whole = self.whole_flash(&all).with_context(not_written)?;
        let files = self.files(root, &all, whole.as_deref());
        first()?;
        self.store(&files).with_context(not_written)?;
        self.record.save(&self.record_folder)?;

        let offsets = match whole {
            Some(_) => Some(vec![(0, self.path.clone())]),
            None => all.iter().map(|it| Some((it.partition.as_ref()?.offset, self.file_for(it)))).collect(),
        };
        let describe = |(name, encoded): &(String, Encoded)| Mounted {
            name: name.clone(),
            path: self.file_for(encoded),
            after: encoded.size,
            partition: self.place_of(encoded),
        };
        Ok(Written {
            path: self.file_for(&own),
            before,
            after: own.size,
            is_whole_flash: whole.is_some(),
            partition: self.place_of(&own),
            other_partitions: mounted.iter().map(describe).collect(),
            flash_command: offsets.as_deref().map(written::flash_command).transpose()?,
            try_command: written::try_command(root, &self.path, self.form != Form::Root)?,
        })
    }

    /// The root, and by their partitions the other file systems that have changed.
    fn encode_all(&self, root: &Rootfs) -> Result<(Encoded, Vec<(String, Encoded)>)> {
        let image = root.image().context("the root is not an image")?;
        let original = root.parts().map(Parts::root).transpose()?.map_or(root.path(), |part| &part.path);
        let own =
            self.encode(&image.volume, "the root", self.layout.as_ref().map(|it| &it.root), original)?;
        let (flash, mut mounted) = (self.layout.as_ref().map(|it| &it.flash), Vec::new());
        for mount in root.mounts.read.iter().filter(|mount| mount.is_changed()) {
            let (name, place) =
                (mount.partition.clone().unwrap_or_default(), mount.place.display().to_string());
            if self.form == Form::Root {
                bail!("{place} has changed in the partition {name}, and that name is for the root alone");
            }
            let partitions = flash.map(Flash::partitions).unwrap_or_default();
            let part =
                root.parts().map(|parts| parts.for_partition(&name, partitions)).transpose()?.flatten();
            ensure!(
                part.is_some() || self.form != Form::Parts,
                "the partition {name} has no file of its own among the parts"
            );
            let original = part.map_or(root.path(), |part| &part.path);
            let encoded =
                self.encode(&mount.volume(), &place, flash.and_then(|it| it.find(&name)), original)?;
            mounted.push((name, encoded));
        }
        Ok((own, mounted))
    }

    fn encode(
        &self,
        volume: &Volume,
        title: &str,
        partition: Option<&Partition>,
        original: &Path,
    ) -> Result<Encoded> {
        let mut bytes = volume.write()?;
        let size = bytes.len();
        if let (Some(Partition { name, size: room, .. }), Some(layout)) = (partition, &self.layout) {
            let table = layout.table.display();
            ensure!(
                size <= *room,
                "{title} takes {size} bytes, and the partition {name} in {table} has {room}"
            );
        }
        // Flashing erases only what the file covers, and Linux would read the old log's nodes after that.
        if volume.format == Format::Jffs2 {
            let room = partition.map_or(fs::metadata(original)?.len() as usize, |partition| partition.size);
            bytes.resize(room.max(size), ERASED);
        }
        Ok(Encoded { bytes, size, partition: partition.cloned(), original: original.into() })
    }

    fn whole_flash(&self, all: &[&Encoded]) -> Result<Option<Vec<u8>>> {
        let (Form::Dump | Form::Hex, Some(layout)) = (self.form, &self.layout) else { return Ok(None) };
        let mut flash = layout.flash.clone();
        for encoded in all {
            encoded
                .partition
                .iter()
                .try_for_each(|partition| flash.write(&partition.name, &encoded.bytes))?;
        }
        if self.form == Form::Hex { flash.to_hex() } else { Ok(flash.into_dump()) }.map(Some)
    }

    fn file_for(&self, encoded: &Encoded) -> PathBuf {
        self.in_place_of(&encoded.original)
    }

    fn in_place_of(&self, original: &Path) -> PathBuf {
        if self.form == Form::Parts {
            self.path.join(original.file_name().unwrap_or_default())
        } else {
            self.path.clone()
        }
    }

    fn place_of(&self, encoded: &Encoded) -> Option<Place> {
        let Partition { name, offset, size, .. } = encoded.partition.clone()?;
        Some(Place { name, offset, size, table: self.layout.as_ref()?.table.clone() })
    }

    fn files<'a>(&self, root: &'a Rootfs, all: &[&'a Encoded], whole: Option<&'a [u8]>) -> Vec<NewFile<'a>> {
        let file = |original: &'a Path, bytes: &'a [u8]| NewFile {
            path: self.in_place_of(original),
            bytes,
            original,
        };
        if let Some(whole) = whole {
            return vec![file(root.path(), whole)];
        }
        let parts = root.parts().filter(|_| self.form == Form::Parts).into_iter().flat_map(Parts::all);
        let unchanged = parts.filter(|part| all.iter().all(|encoded| encoded.original != part.path));
        let copies = unchanged.map(|part| file(&part.path, &part.bytes));
        copies.chain(all.iter().map(|encoded| file(&encoded.original, &encoded.bytes))).collect()
    }

    /// A folder that this makes is removed again if it cannot be filled.
    fn store(&self, files: &[NewFile]) -> Result<()> {
        let is_new_folder = self.form == Form::Parts && !self.path.exists();
        if is_new_folder {
            fs::create_dir_all(&self.path)?;
        }
        let stored = files.iter().try_for_each(|NewFile { path, bytes, original }| {
            // A dump holds keys, so a new file is no easier to read than the old.
            let mode = host::status(&fs::metadata(original)?).mode & 0o666 | 0o200;
            let real = fs::canonicalize(path).ok().filter(|_| self.form != Form::Parts);
            atomic::create_proven(real.as_ref().unwrap_or(path), bytes, mode, |stored| {
                ensure!(stored == *bytes, "the disk gives back other bytes");
                Ok(())
            })
        });
        if stored.is_err() && is_new_folder {
            let _ = fs::remove_dir_all(&self.path);
        }
        stored
    }
}
