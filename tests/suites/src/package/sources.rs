//! The sources as someone else would get them.

use std::env;
use std::path::PathBuf;
use std::process::Command;

use anyhow::Result;
use xtask::apt;
use xtask::checkout::project_root;
use xtensa_fdpic::process;

/// A repository of the sources as they are now, committed or not. Its place is fixed because cargo
/// keeps a copy for each URL that it has seen.
pub fn commit_sources() -> Result<PathBuf> {
    apt::ensure(&["git"])?;
    let repository = project_root().join("target/sources.git");
    for arguments in ["init --quiet", "add --all", "commit --quiet --allow-empty --message=Sources"] {
        let mut git = Command::new("git");
        git.env_clear().env("PATH", env::var_os("PATH").unwrap_or_default());
        git.current_dir(project_root()).env("GIT_DIR", &repository).env("GIT_WORK_TREE", project_root());
        process::output(
            git.args(["-c", "user.name=xtask", "-c", "user.email=xtask@localhost"])
                .args(arguments.split(' ')),
        )?;
    }
    Ok(repository)
}
