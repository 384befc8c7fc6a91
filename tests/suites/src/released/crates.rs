//! A release's crates, as users of one another, must still compile against today's.

use std::fs;

use anyhow::{Context, Result};
use toml::{Table, Value};
use xshell::cmd;
use xtask::checkout::{self, project_root};
use xtensa_fdpic::process;

use crate::release::Release;

const WORKSPACE: &str = "[package]\nversion = '0.0.0'\nedition = '2024'\nlicense = 'MIT'\n[lints]\n";

/// `user` becomes a workspace of its own, since cargo takes only one crate of a name and version.
pub fn compiles(release: Release, user: &str) -> Result<()> {
    let (shell, cargo, today) = (checkout::shell()?, checkout::cargo_program(), project_root());
    let (source, copy) = (release.source()?, today.join("target/released").join(release.commit));
    shell.remove_path(&copy)?;
    shell.create_dir(&copy)?;
    cmd!(shell, "cp -a {source}/. {copy}").quiet().run()?;
    let (top, folder) = (copy.canonicalize()?, copy.join(user));

    let mut manifest: Table = fs::read_to_string(folder.join("Cargo.toml"))?.parse()?;
    let lists = manifest.iter_mut().filter(|(name, _)| name.ends_with("dependencies"));
    for (_, dependency) in lists.filter_map(|(_, list)| list.as_table_mut()).flat_map(|list| list.iter_mut())
    {
        if let Some(path) = dependency.get_mut("path") {
            let theirs = folder.join(path.as_str().context("a path is no string")?).canonicalize()?;
            *path = today.join(theirs.strip_prefix(&top)?).to_string_lossy().as_ref().into();
        }
    }
    manifest.insert("workspace".into(), Value::Table(WORKSPACE.parse()?));
    fs::write(folder.join("Cargo.toml"), manifest.to_string())?;
    fs::copy(today.join("Cargo.lock"), folder.join("Cargo.lock"))?;

    let targets = if user == "crates/ldso" { "--lib" } else { "--all-targets" };
    shell.change_dir(&folder);
    process::output(&mut cmd!(shell, "{cargo} check --quiet {targets} --target-dir {today}/target").into())
        .map(drop)
}
