//! Where a changed image goes. All that can be refused about that is refused before any work.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use xtensa_fdpic_image::parts::Parts;
use xtensa_fdpic_image::{Format, RootImage, Volume, read_file};

use super::layout::Layout;
use super::record::Record;
use super::view::Rootfs;
use crate::atomic;
use crate::output::Output;

const ROOT_EXTENSIONS: [&str; 3] = ["cramfs", "romfs", "jffs2"];
const HEX_EXTENSIONS: [&str; 2] = ["hex", "ihex"];
const RAW_EXTENSIONS: [&str; 2] = ["bin", "img"];

#[derive(clap::Args)]
pub struct Target {
    /// For an image: the new one to write. It has the same form, or is the root alone if it ends in .cramfs, .romfs or .jffs2
    #[arg(long, short, value_name = "FILE")]
    pub output: Option<PathBuf>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Form {
    Root,
    Dump,
    Hex,
    Parts,
}

pub struct Destination {
    pub(super) path: PathBuf,
    pub(super) form: Form,
    pub(super) layout: Option<Layout>,
    /// What `--undo` needs for the new image, and where that goes.
    pub(crate) record: Record,
    pub(crate) record_folder: PathBuf,
}

impl Destination {
    /// `None` for a folder, which is changed where it is. `other_inputs` must not be overwritten either.
    pub fn choose(
        root: &Rootfs,
        path: Option<&Path>,
        other_inputs: &[&Path],
        output: &Output,
    ) -> Result<Option<Self>> {
        let name = root.name();
        let Some((format, has_gaps)) =
            root.image().map(|it| (it.volume.format, it.flash.as_ref().map(|it| it.has_gaps())))
        else {
            ensure!(path.is_none(), "--output is for an image or one file, and {name} is a folder");
            return Ok(None);
        };
        let path = path.with_context(|| {
            format!("{name} is an image, and is never changed: name a new one with --output")
        })?;
        let ends_in = |list: &[&str]| {
            path.extension().is_some_and(|end| list.iter().any(|it| end.eq_ignore_ascii_case(it)))
        };
        let form = match has_gaps {
            _ if ends_in(&ROOT_EXTENSIONS) => Form::Root,
            _ if root.parts().is_some() => Form::Parts,
            None => Form::Root,
            Some(has_gaps) if ends_in(&HEX_EXTENSIONS) || has_gaps && !ends_in(&RAW_EXTENSIONS) => Form::Hex,
            Some(_) => Form::Dump,
        };
        let layout = root.layout(output)?;
        if path.exists() {
            let parts = root.parts().into_iter().flat_map(Parts::all).map(|part| &*part.path);
            let table = layout.iter().map(|layout| &*layout.table);
            let mut inputs = other_inputs.iter().copied().chain([root.path()]).chain(table).chain(parts);
            let is_input = inputs.any(|input| same_file::is_same_file(input, path).unwrap_or(false));
            ensure!(!is_input, "{} is an input, and is never changed: name another file", path.display());
            match form {
                Form::Parts => check_folder(root, path)?,
                Form::Root => check_file(path, format)?,
                Form::Dump | Form::Hex => check_file(path, Format::FlashDump)?,
            }
        } else if form != Form::Parts {
            let folder = atomic::folder_of(path);
            ensure!(
                folder.is_dir(),
                "cannot write {}: there is no folder {}",
                path.display(),
                folder.display()
            );
        }
        let (record, record_folder) =
            (Record::read(&Record::folder_for(root.path()))?, Record::folder_for(path));
        Ok(Some(Self { path: path.into(), form, layout, record, record_folder }))
    }
}

fn check_folder(root: &Rootfs, folder: &Path) -> Result<()> {
    let is_ours = Parts::are_in(folder) || fs::read_dir(folder).is_ok_and(|mut all| all.next().is_none());
    let name = folder.display();
    ensure!(is_ours, "{} is a folder of parts, and {name} is neither such a folder nor empty", root.name());
    for part in root.parts().into_iter().flat_map(Parts::all) {
        let old = folder.join(part.path.file_name().unwrap_or_default());
        if old.exists() {
            check_format(&old, &read_file(&old)?, Format::of(&part.bytes))?;
        }
    }
    Ok(())
}

/// A slip of the shell's completion must not cost a kernel, the firmware or another partition's image.
fn check_file(path: &Path, format: Format) -> Result<()> {
    let old = read_file(path)?;
    check_format(path, &old, format)?;
    let has_no_root = match format {
        _ if old.is_empty() => false,
        Format::FlashDump => RootImage::read(old).is_err(),
        // A cramfs or romfs without the signs of a root may still be an earlier result, unless it has a partition's name.
        _ => !Volume::may_be_a_root(&old) && (format == Format::Jffs2 || has_partitions_name(path)),
    };
    ensure!(
        !has_no_root,
        "{} is {format} that holds no root, and is not replaced: name another file",
        path.display()
    );
    Ok(())
}

fn has_partitions_name(path: &Path) -> bool {
    let tables = Parts::tables_in(atomic::folder_of(path));
    let mut flashes = tables.all().iter().flat_map(|table| table.flash());
    flashes.any(|flash| flash.named_like(path).is_some())
}

fn check_format(path: &Path, old: &[u8], format: Format) -> Result<()> {
    match Format::of(old) {
        other if other != format && !old.is_empty() => {
            bail!(
                "{} is {other}, and is not replaced by {format}: name another file, or remove it",
                path.display()
            )
        }
        _ => Ok(()),
    }
}
