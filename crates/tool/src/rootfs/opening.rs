//! Opens what the user has named as a root.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, anyhow, ensure};
use xtensa_fdpic_image::flash::Flash;
use xtensa_fdpic_image::parts::Parts;
use xtensa_fdpic_image::{RootImage, read_file};

use super::view::{Rootfs, Store};
use crate::output::Output;
use crate::root::Root;

/// What the user says about the flash.
#[derive(Clone, Default, clap::Args)]
pub struct Partitions {
    /// The partition that is the root [default: rootfs, or else the only one that holds a root]
    #[arg(long, value_name = "NAME", display_order = 90)]
    pub partition: Option<String>,
    /// The board's partitions, binary or as CSV [default: a dump's own, or the table beside the image]
    #[arg(long, value_name = "FILE", display_order = 90)]
    pub partition_table: Option<PathBuf>,
}

impl Rootfs {
    /// Tells the kind from the content. Nothing is mounted yet.
    pub fn open(path: &Path, output: &Output) -> Result<Self> {
        Self::open_in(path, &Partitions::default(), output)
    }

    pub fn open_in(path: &Path, partitions: &Partitions, output: &Output) -> Result<Self> {
        let (partition, table) = (partitions.partition.as_deref(), partitions.partition_table.as_deref());
        let named_table = table.map(read_table).transpose()?;
        let parts = (path.is_dir() && Parts::are_in(path)).then(|| Parts::read(path)).transpose()?;
        let parts = parts.map(|parts| parts.with_root_in(partition));
        let (store, warnings, file) = match &parts {
            Some(parts) => {
                let read = read_parts(parts, named_table.zip(table));
                let (image, file) = read.with_context(|| path.display().to_string())?;
                let warnings = image.volume.warnings.clone();
                (Store::Image(Box::new(image.into())), warnings, file)
            }
            None if path.is_dir() => (Store::Folder(Root::open(path)?, None), Vec::new(), path),
            None => {
                let image = RootImage::open_partition(path, partition)?;
                let name = path.display();
                ensure!(
                    table.is_none() || image.flash.is_none(),
                    "{name} is a flash dump, and has its own partition table"
                );
                let warnings = image.volume.warnings.clone();
                (Store::Image(Box::new(image.into())), warnings, path)
            }
        };
        warnings.iter().for_each(|each| output.warn(format_args!("{} {each}", file.display())));
        let (partition, table) = (partition.map(Into::into), table.map(Into::into));
        Ok(Self { parts: parts.map(Arc::new), partition, table, ..Self::new(path, store) })
    }
}

pub(super) fn read_table(file: &Path) -> Result<Flash> {
    Flash::from_table_or_dump(&read_file(file)?).map_err(|error| anyhow!("{} {error}", file.display()))
}

/// Also returns the file that has the root.
fn read_parts<'a>(parts: &'a Parts, table: Option<(Flash, &Path)>) -> Result<(RootImage, &'a Path)> {
    let root = parts.root()?;
    let image =
        RootImage::read(root.bytes.clone()).map_err(|error| anyhow!("{} {error}", root.path.display()))?;
    let flash = match table {
        Some((flash, file)) => Some(parts.with_data_in(flash, file)?),
        None => parts.with_data()?,
    };
    Ok((RootImage { flash, ..image }, &root.path))
}
