//! Writes after which every name has either all of its old contents or all of the new.

use std::fs::{self, Metadata};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use tempfile::{Builder, NamedTempFile};
use xtensa_fdpic_image::host;

const TEMPORARY_PREFIX: &str = ".xtensa-fdpic-";

/// Replaces the contents of the file that `path` leads to, under all of its names in its folder.
/// Symbolic links are followed as the host sees them: inside a root, use `Root::resolve` first.
pub fn replace(path: &Path, contents: &[u8]) -> Result<()> {
    let names = names_in_folder(path).with_context(|| format!("cannot write {}", path.display()))?;
    replace_linked(&names, contents)
}

/// Replaces the contents of a file whose hard links are `names`, and keeps its mode and owner.
/// Links that are not named, such as those of a `cp -al` copy, keep the old contents.
/// A file that has these contents already is not touched.
pub fn replace_linked(names: &[PathBuf], contents: &[u8]) -> Result<()> {
    let Some((first, others)) = names.split_first() else { return Ok(()) };
    let write = || -> io::Result<()> {
        if fs::read(first)? == contents {
            return Ok(());
        }
        let old = fs::metadata(first)?;
        let file = temporary_beside(first, contents)?;
        copy_owner_and_mode(&old, &file)?;
        // All that can fail for want of space or permission comes before the first rename.
        let links = others
            .iter()
            .map(|name| builder().make_in(folder_of(name), |link| fs::hard_link(file.path(), link)))
            .collect::<io::Result<Vec<_>>>()?;
        file.persist(first)?;
        links.into_iter().zip(others).try_for_each(|(link, name)| Ok(link.persist(name)?))
    };
    write().with_context(|| format!("cannot write {}", first.display()))
}

/// Makes `path` a regular file with this mode, whatever file or link it was.
pub fn create(path: &Path, contents: &[u8], mode: u32) -> Result<()> {
    create_after(path, contents, mode, |_| Ok(()))
}

/// As `create`, but only if `prove` accepts what the disk gives back.
pub fn create_proven(
    path: &Path,
    contents: &[u8],
    mode: u32,
    prove: impl FnOnce(Vec<u8>) -> Result<()>,
) -> Result<()> {
    create_after(path, contents, mode, |temporary| prove(fs::read(temporary)?))
}

fn create_after(
    path: &Path,
    contents: &[u8],
    mode: u32,
    check: impl FnOnce(&Path) -> Result<()>,
) -> Result<()> {
    let write = || -> Result<()> {
        let file = temporary_beside(path, contents)?;
        check(file.path())?;
        host::set_mode(file.path(), mode)?;
        file.persist(path).map_err(io::Error::from)?;
        Ok(())
    };
    write().with_context(|| format!("cannot write {}", path.display()))
}

/// Makes `path` a symbolic link, whatever file or link it was.
pub fn symlink(target: &Path, path: &Path) -> Result<()> {
    builder()
        .make_in(folder_of(path), |link| host::symlink(target, link))
        .and_then(|link| Ok(link.persist(path)?))
        .with_context(|| format!("cannot make the link {}", path.display()))
}

fn names_in_folder(path: &Path) -> io::Result<Vec<PathBuf>> {
    let path = fs::canonicalize(path)?;
    let file = host::status(&fs::metadata(&path)?);
    if file.names == 1 {
        return Ok(vec![path]);
    }
    let mut names = Vec::new();
    for entry in fs::read_dir(folder_of(&path))? {
        let entry = entry?;
        if entry.metadata().is_ok_and(|other| host::status(&other).identity == file.identity) {
            names.push(entry.path());
        }
    }
    Ok(names)
}

fn copy_owner_and_mode(old: &Metadata, file: &NamedTempFile) -> io::Result<()> {
    let owner @ (user, group) = host::status(old).owner;
    if host::status(&file.as_file().metadata()?).owner != owner {
        host::set_owner(file.as_file(), owner).map_err(|error| {
            io::Error::new(
                ErrorKind::PermissionDenied,
                format!("cannot keep its owner {user}:{group}: {error}"),
            )
        })?;
    }
    // After the owner, because changing that clears the set-user-ID bit.
    file.as_file().set_permissions(old.permissions())
}

fn temporary_beside(path: &Path, contents: &[u8]) -> io::Result<NamedTempFile> {
    let mut file = builder().tempfile_in(folder_of(path))?;
    file.write_all(contents)?;
    file.as_file().sync_data()?;
    Ok(file)
}

fn builder() -> Builder<'static, 'static> {
    let mut builder = Builder::new();
    builder.prefix(TEMPORARY_PREFIX);
    builder
}

pub(crate) fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}
