//! `--prune`: removes the libraries that nothing needs or names.

use std::fmt::{self, Display};
use std::path::{Path, PathBuf};

use anyhow::{Result, bail, ensure};
use serde::Serialize;
use xtensa_fdpic_image::{Format, Storage, board_path};

use crate::elf::Kind;
use crate::output::{self, GOOD, Output, Plain, Size, count};
use crate::rootfs::{Exclusions, Rootfs};
use crate::survey::Survey;
use crate::usage::{self, Library};

#[derive(Clone, Default, clap::Args)]
pub struct Pruning {
    /// Also remove the libraries that nothing needs or names, and the hash tables that this loader does not read
    #[arg(long)]
    pub prune: bool,
    /// Do not prune this file or folder, or the libraries of this name, such as libz or 'libnl-*'
    #[arg(long, value_name = "PATH|NAME", requires = "prune", value_delimiter = ',')]
    pub keep: Vec<PathBuf>,
}

#[derive(Default, Serialize)]
pub struct Pruned {
    pub libraries: Vec<Removed>,
    /// Libraries that only libc names, and that no program makes it open.
    #[serde(serialize_with = "output::paths")]
    compressed: Vec<PathBuf>,
    /// The files that have lost their SysV hash table.
    pub hash_tables: Vec<String>,
    /// Only then may they.
    pub is_loader_installed: bool,
    #[serde(skip)]
    is_dry_run: bool,
}

#[derive(Serialize)]
pub struct Removed {
    #[serde(serialize_with = "output::path")]
    pub path: PathBuf,
    /// Its other names, and the symbolic links to it.
    #[serde(serialize_with = "output::paths")]
    links: Vec<PathBuf>,
    size: u64,
}

impl Pruning {
    /// `None` without `--prune`. A `--keep` that matches nothing is an error, since a slip in it would cost a library.
    pub(crate) fn kept(&self, root: &Rootfs) -> Result<Option<Exclusions>> {
        if !self.prune {
            return Ok(None);
        }
        let files = root.files().0.into_iter().flat_map(|file| file.names).map(|name| (name.clone(), name));
        let (names, mut kept) = (Vec::from_iter(files.chain(root.links())), Exclusions::default());
        for wish in &self.keep {
            let pattern = board_path::bytes(wish);
            let fits = |path: &Path| {
                let name =
                    if wish.has_root() { path.as_os_str() } else { path.file_name().unwrap_or_default() };
                // A name may be given without its end.
                [pattern, &[pattern, b".*"].concat()].iter().any(|it| matches(it, name.as_encoded_bytes()))
            };
            let by_path = root.resolve(wish).ok().or_else(|| root.resolve(&root.on_board(wish)?).ok());
            let by_name = names.iter().filter(|(name, _)| fits(name)).map(|(_, file)| file.clone());
            let found = Vec::from_iter(by_name.chain(by_path));
            ensure!(!found.is_empty(), "--keep: {} has no {}", root.name(), wish.display());
            kept = kept.and(found);
        }
        Ok(Some(kept))
    }
}

/// `*` stands for any bytes.
fn matches(pattern: &[u8], name: &[u8]) -> bool {
    match pattern {
        [] => name.is_empty(),
        [b'*', rest @ ..] => (0..=name.len()).any(|at| matches(rest, &name[at..])),
        [first, rest @ ..] => name.first() == Some(first) && matches(rest, &name[1..]),
    }
}

pub fn remove_libraries(
    root: &Rootfs,
    kept: &Exclusions,
    is_dry_run: bool,
    output: &Output,
) -> Result<Pruned> {
    let survey = Survey::of(root);
    if let Some(first) = survey.unreadable(kept).next() {
        bail!("nothing is pruned, since {first} and may need any library; --keep passes over it");
    }
    let has_programs =
        survey.elf_files.iter().any(|elf| matches!(elf.kind, Kind::Program { .. } | Kind::StaticProgram));
    ensure!(
        has_programs,
        "{} has no programs, so nothing shows which of its libraries are needed",
        root.name()
    );
    for each in root.unread().iter().filter(|each| each.mount_point.is_some()) {
        output.warn(format_args!("{each}. If something there needs a library, give that to --keep"));
    }
    let mut pruned =
        Pruned { is_loader_installed: survey.has_only_our_loader(root), is_dry_run, ..Pruned::default() };
    let can_compress = root.image().is_some_and(|image| image.volume.format == Format::Cramfs);
    for library @ Library { elf, links, .. } in &usage::libraries(root, &survey, kept) {
        let (file, path) = (&elf.file, elf.file.path().to_owned());
        if library.is_unused() {
            let links = [&file.names[1..], links].concat();
            links.iter().chain([&path]).filter(|_| !is_dry_run).try_for_each(|name| root.remove(name))?;
            pruned.libraries.push(Removed { path, links, size: file.status.size });
        } else if library.is_dormant() && can_compress && file.status.storage != Storage::Compressed {
            root.store_as(file, Storage::Compressed)?;
            pruned.compressed.push(path);
        }
    }
    Ok(pruned)
}

impl Display for Pruned {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let [remove, compress] =
            if self.is_dry_run { ["Would remove", "Would compress"] } else { ["Removed", "Compressed"] };
        for Removed { path, size, .. } in &self.libraries {
            let path = path.to_string_lossy();
            writeln!(
                out,
                "{GOOD}{remove}{GOOD:#} {} ({}): nothing needs or names it.",
                Plain(&path),
                Size(*size)
            )?;
        }
        if self.libraries.is_empty() {
            writeln!(out, "No library is unused.")?;
        }
        for path in self.compressed.iter().map(|path| path.to_string_lossy()) {
            let path = Plain(&path);
            writeln!(
                out,
                "{GOOD}{compress}{GOOD:#} {path}: it stays, as libc opens it by name, but no program makes it do so."
            )?;
        }
        match self.hash_tables.len() {
            _ if !self.is_loader_installed => {
                writeln!(
                    out,
                    "SysV hash tables stay, since the stock loader reads them; `install --prune` removes them."
                )
            }
            0 => Ok(()),
            files => {
                let files = count(files, "file", "files");
                writeln!(
                    out,
                    "{GOOD}{remove}{GOOD:#} the SysV hash table of {files}, which then need ld-xtensa-fdpic."
                )
            }
        }
    }
}
