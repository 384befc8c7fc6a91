//! The emulator and gdb in the tarball. Each brings all its libraries but glibc's, so a bare system runs it.

use std::collections::BTreeSet;
use std::fmt::Write;
use std::fs;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use xshell::{Shell, cmd};
use xtensa_fdpic::provision::programs::{GDB, Program, QEMU, SHIPPED_IN};

use crate::{apt, checkout, system};

const GLIBC: &str = "libc6";
const PYTHON: &str = "/usr/lib/python3.11";
/// The parts of Python's library that gdb's scripts and pretty-printers use, beside its single files.
const PYTHON_PACKAGES: [&str; 8] =
    ["collections", "concurrent", "encodings", "importlib", "json", "logging", "re", "urllib"];

/// `notices` gets the licences, the recipes and the list of sources.
pub fn add(top: &Path, notices: &Path) -> Result<()> {
    apt::ensure(&["patchelf", "libpython3.11-stdlib"])?;
    let (shell, mut packages, mut sources) = (checkout::shell()?, BTreeSet::new(), String::new());
    // A recipe may leave more than users need.
    let [qemu, gdb] = [system::emulator_folder()?, system::gdb_folder()?];
    for (program, built) in [(&QEMU, &qemu), (&GDB, &gdb)] {
        packages.extend(add_program(&shell, program, built, top)?);
        let own = notices.join(program.name);
        copy(&built.join("COPYING"), &own.join("COPYING"))?;
        for (name, _) in program.recipe {
            copy(&checkout::project_root().join(name), &own.join(name))?;
        }
        writeln!(sources, "{}/{} builds {} from:", program.name, program.recipe[0].0, program.title)?;
        for source in program.sources {
            writeln!(sources, "  {}\n    SHA-256 {}", source.name(), source.sha256)?;
            source.lasting_places().iter().try_for_each(|place| writeln!(sources, "    {place}"))?;
        }
    }
    let folder = GDB.in_tarball(top);
    cmd!(shell, "cp -R {gdb}/share {folder}").quiet().run()?;
    packages.extend(add_python(&shell, &folder.join("lib/python3.11"))?);
    symlink(
        Path::new("..").join(SHIPPED_IN).join(GDB.name).join(GDB.file),
        top.join("bin/xtensa-fdpic-gdb"),
    )?;

    sources +=
        "\nTheir libraries are Debian's, unchanged. snapshot.debian.org has the source of each version:\n";
    for package in packages {
        let format = "${source:Package} ${source:Version}";
        writeln!(sources, "  {package}: {}", cmd!(shell, "dpkg-query -Wf {format} {package}").read()?)?;
        let name = package.split(':').next().unwrap_or_default();
        copy(
            &Path::new("/usr/share/doc").join(name).join("copyright"),
            &notices.join("libraries").join(name),
        )?;
    }
    // Debian's notices refer to these.
    cmd!(shell, "cp -RL /usr/share/common-licenses {notices}/libraries").quiet().run()?;
    Ok(fs::write(notices.join("SOURCES"), sources)?)
}

/// Returns the Debian packages that its libraries come from.
fn add_program(shell: &Shell, program: &Program, built: &Path, top: &Path) -> Result<Vec<String>> {
    let (original, folder) = (built.join(program.file), program.in_tarball(top));
    let (file, mut packages) = (folder.join(program.file), Vec::new());
    copy(&original, &file)?;
    for line in cmd!(shell, "ldd {original}").env_remove("LD_LIBRARY_PATH").read()?.lines() {
        let [name, "=>", path, ..] = line.split_whitespace().collect::<Vec<_>>()[..] else { continue };
        let package = package_of(shell, path.as_ref())?;
        if package.split(':').next() != Some(GLIBC) {
            copy(path.as_ref(), &folder.join("lib").join(name))?;
            packages.push(package);
        }
    }
    // Unlike DT_RUNPATH, DT_RPATH serves the libraries' own needs too.
    let path = format!("$ORIGIN/{}lib", "../".repeat(program.file.matches('/').count()));
    cmd!(shell, "patchelf --force-rpath --set-rpath {path} {file}").quiet().run()?;
    Ok(packages)
}

fn add_python(shell: &Shell, folder: &Path) -> Result<Vec<String>> {
    let packages = ["libpython3.11-minimal", "libpython3.11-stdlib"];
    for file in cmd!(shell, "dpkg-query -L {packages...}").read()?.lines().map(Path::new) {
        let Ok(inside) = file.strip_prefix(PYTHON) else { continue };
        let is_wanted =
            inside.components().count() == 1 || PYTHON_PACKAGES.iter().any(|it| inside.starts_with(it));
        if is_wanted && file.extension().is_some_and(|end| end == "py") && !file.is_symlink() {
            copy(file, &folder.join(inside))?;
        }
    }
    // Python knows its own folder by this one.
    fs::create_dir_all(folder.join("lib-dynload"))?;
    Ok(packages.map(String::from).into())
}

fn package_of(shell: &Shell, library: &Path) -> Result<String> {
    let real: PathBuf =
        library.canonicalize().with_context(|| format!("cannot find {}", library.display()))?;
    // dpkg knows a file by only one of /lib and /usr/lib.
    let pattern = format!("*{}", real.to_string_lossy().trim_start_matches("/usr"));
    let answer = cmd!(shell, "dpkg-query -S {pattern}").read()?;
    Ok(answer.split(": ").next().unwrap_or_default().into())
}

fn copy(from: &Path, to: &Path) -> Result<()> {
    fs::create_dir_all(to.parent().unwrap_or(to))?;
    fs::copy(from, to).map(drop).with_context(|| format!("cannot copy {}", from.display()))
}
