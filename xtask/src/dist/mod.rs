//! `cargo xtask dist`: the release tarball. It is laid out as an installation prefix, and the same
//! sources and compilers give the same bytes in any folder at any time.

mod programs;

use std::collections::BTreeSet;
use std::fmt::Write;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use crate::{checkout, system};
use anyhow::{Context, Result};
use cargo_metadata::{MetadataCommand, Package};
use xshell::cmd;

use crate::checkout::cargo;
use crate::checkout::project_root;
use xtensa_fdpic::process;

const DOCS: &str = "share/doc/xtensa-fdpic";
const LICENCE_NAMES: [&str; 3] = ["LICEN", "COPY", "NOTICE"];
const TAR_FLAGS: [&str; 11] = [
    "--exclude=__pycache__",
    "--exclude=.?*",
    "--exclude-backups",
    "--format=gnu",
    "--sort=name",
    "--mtime=2026-01-01T00:00:00Z",
    "--owner=0",
    "--group=0",
    "--numeric-owner",
    "--mode=u=rwX,go=rX,a-st",
    "--use-compress-program=gzip --no-name",
];

/// Returns the tarball.
pub fn build() -> Result<PathBuf> {
    let name = format!("ld-xtensa-fdpic-{}-{}-linux", env!("CARGO_PKG_VERSION"), env::consts::ARCH);
    let target = project_root().join("target");
    let tool = build_tool(&target)?;

    let staging = tempfile::tempdir_in(&target)?;
    let top = staging.path().join(&name);
    copy_into(&tool, &top.join("bin"))?;
    process::output(Command::new(&tool).arg("files").arg(&top))?;
    programs::add(&top, &top.join(DOCS).join("third-party"))?;
    for folder in ["docs", "examples"] {
        copy_into(&project_root().join(folder), &top.join(DOCS))?;
    }
    for file in files_named(project_root(), &["README"])? {
        copy_into(&file, &top.join(DOCS))?;
    }
    fs::write(top.join(DOCS).join("LICENSE-THIRD-PARTY"), third_party_licences()?)?;

    let unfinished = staging.path().join("tarball");
    let (shell, staging) = (checkout::shell()?, staging.path());
    let tar = cmd!(shell, "tar {TAR_FLAGS...} -cf {unfinished} -C {staging} {name}");
    tar.env_remove("TAR_OPTIONS").env_remove("GZIP").quiet().run()?;
    let tarball = target.join(name + ".tar.gz");
    fs::rename(unfinished, &tarball)?;
    Ok(tarball)
}

fn build_tool(target: &Path) -> Result<PathBuf> {
    let cargo_home = env::var_os("CARGO_HOME").map(PathBuf::from);
    let cargo_home = cargo_home.or_else(|| Some(env::home_dir()?.join(".cargo"))).unwrap_or_default();
    // Panic messages name source files.
    let flags = [(project_root(), "."), (&cargo_home, "cargo")]
        .map(|(folder, name)| format!("--remap-path-prefix={}={name}", folder.display()));
    let mut cargo = cargo();
    cargo.env("CARGO_ENCODED_RUSTFLAGS", flags.join("\x1f")).env_remove("RUSTC_WORKSPACE_WRAPPER");
    cargo.args(["build", "--locked", "--package=xtensa-fdpic", "--profile=dist", "--target-dir"]);
    process::run(cargo.arg(target))?;
    Ok(target.join("dist/xtensa-fdpic"))
}

fn copy_into(source: &Path, folder: &Path) -> Result<()> {
    fs::create_dir_all(folder)?;
    let shell = checkout::shell()?;
    Ok(cmd!(shell, "cp -RL {source} {folder}").quiet().run()?)
}

/// The notices of the crates that are compiled into the tool and the loader.
fn third_party_licences() -> Result<String> {
    let (shell, cargo) = (checkout::shell()?, checkout::cargo_program());
    let tree = cmd!(
        shell,
        "{cargo} tree --locked -p xtensa-fdpic -p ldso --edges normal,no-proc-macro --prefix none"
    )
    .read()?;
    let linked: BTreeSet<Vec<&str>> = tree.lines().map(|line| line.split(' ').take(2).collect()).collect();
    let options = ["--locked", "--filter-platform", "host-tuple"].map(String::from);
    let mut packages =
        MetadataCommand::new().current_dir(project_root()).other_options(options).exec()?.packages;
    packages.retain(|package| {
        package.source.is_some()
            && linked.contains(&vec![package.name.as_str(), &format!("v{}", package.version)])
    });
    packages.sort_by_key(|package| (package.name.to_string(), package.version.clone()));

    let mut text =
        String::from("The tool and the loader hold code of Rust's standard library (MIT OR Apache-2.0)");
    text += " and of these crates.\n";
    for Package { name, version, license, manifest_path, .. } in &packages {
        writeln!(text, "\n==== {name} {version}: {} ====", license.as_deref().unwrap_or("see below"))?;
        for file in files_named(
            manifest_path.as_std_path().parent().context("a manifest has no folder")?,
            &LICENCE_NAMES,
        )? {
            write!(text, "\n{}", String::from_utf8_lossy(&fs::read(file)?))?;
        }
    }
    // The two programs for the emulator's guest are static.
    text += "\n==== uClibc-ng 1.0.54: LGPL-2.1-or-later ====\n\nThe tool carries two programs for the emulator that hold \
             its code. qemu/agent and qemu/bench in the project's source have the rest, and `cargo xtask refresh` links \
             them anew.\n\n";
    Ok(text + &fs::read_to_string(system::uclibc_source()?.join("COPYING.LIB"))?)
}

fn files_named(folder: &Path, starts: &[&str]) -> Result<BTreeSet<PathBuf>> {
    let mut files = BTreeSet::new();
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        let name = entry.file_name().to_string_lossy().to_uppercase();
        if starts.iter().any(|start| name.starts_with(start)) && entry.path().is_file() {
            files.insert(entry.path());
        }
    }
    Ok(files)
}
