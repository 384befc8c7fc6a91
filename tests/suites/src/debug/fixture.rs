//! What the parts of the `gdb` suite share: the programs in `tests/gdb/program`, and limits for gdb.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus};

use anyhow::{Result, ensure};
use xtask::checkout::project_root;
use xtask::system;
use xtensa_fdpic::provision::cache::{self, Key};

const SECONDS_ALLOWED: &str = "300";

pub fn files_in(folder: &Path) -> Result<Vec<PathBuf>> {
    let mut files = fs::read_dir(folder)?.map(|entry| Ok(entry?.path())).collect::<Result<Vec<_>>>()?;
    files.retain(|file| file.is_file());
    files.sort();
    Ok(files)
}

/// Returns a folder with the guest's files in `root`, and files that only gdb sees in `host`.
pub fn build_program(level: &str) -> Result<PathBuf> {
    let (sources, prefix) = (project_root().join("tests/gdb/program"), system::cxx_toolchain()?.prefix);
    let key =
        Key::new().text(&prefix).text(level).files(project_root(), &["include/xtensa-fdpic/hotreload.h"])?;
    // The debug information holds the sources' paths.
    let key = key.text(sources.as_os_str().as_encoded_bytes());
    let key = files_in(&sources)?.iter().try_fold(key, Key::file)?;
    cache::step("gdb-test-program", &key, |job| {
        job.run(Command::new(sources.join("build")).arg(&job.out).arg(&prefix).arg(level))
    })
}

pub fn with_time_limit(program: &Path) -> Command {
    let mut command = Command::new("timeout");
    command.args(["--foreground", "--signal=KILL", SECONDS_ALLOWED]).arg(program);
    command
}

pub fn succeeded(status: ExitStatus) -> Result<()> {
    ensure!(status.success(), "gdb failed ({status})");
    Ok(())
}
