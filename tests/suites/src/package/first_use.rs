//! A tool from `cargo install`, which has to build its emulator, and what can go wrong meanwhile.

use std::fs;
use std::io::{BufRead, BufReader};
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use xtask::checkout::{cargo, project_root};
use xtask::{apt, system};
use xtensa_fdpic::process;
use xtensa_fdpic::provision::programs::{QEMU, QEMU_SOURCE};

use super::newcomer::{Newcomer, PREFIX};
use super::sample::Sample;
use super::sources::commit_sources;
use crate::tool::fixture::Tool;

/// The project's image has an emulator of its own in that variable.
const FIRST_RUN: &str = "XTENSA_FDPIC_QEMU= XTENSA_FDPIC_MIRRORS=file://$HOME/mirror exec xtensa-fdpic";

/// Unless it `builds` its emulator to the end, it boots with the project's.
pub fn from_git_to_a_prompt(images: &[PathBuf], builds: bool) -> Result<()> {
    let user = Newcomer::new()?;
    install_from_git(&user)?;
    user.give_image(&Sample::Project)?;
    user.expect(
        "xtensa-fdpic check build; xtensa-fdpic install build --pack --output new",
        0,
        &["Installed"],
    )?;

    apt::ensure(&QEMU.debian_packages())?;
    system::core_source()?;
    let (mirrored, run) =
        (user.path("mirror").join(QEMU_SOURCE.name()), format!("{FIRST_RUN} run new -- true"));
    fs::create_dir(user.path("mirror"))?;
    fs::write(&mirrored, "another file")?;
    user.expect(&run, 1, &["is built once", "wrong checksum", ".cache/xtensa-fdpic/downloads"])?;
    fs::copy(QEMU_SOURCE.fetch()?, &mirrored)?;
    is_interrupted(&user, &run)?;
    fs::remove_file(mirrored)?;
    let tool = if builds { FIRST_RUN } else { "xtensa-fdpic" };
    if builds {
        user.expect(
            &format!("{tool} path qemu"),
            0,
            &["downloads 0 MB", "Building qemu: 50%", "Built qemu"],
        )?;
    }

    let printed = user.run("xtensa-fdpic run new -- sh -c 'uname -sm; /lib/ld-uClibc.so.0 --version'", 0)?;
    let loader = printed.strip_prefix("Linux xtensa\nld-xtensa-fdpic ").with_context(|| printed.clone())?;
    user.expect("xtensa-fdpic --version", 0, &[&format!("(loader {})", loader.trim_end())])?;

    for (index, image) in images.iter().enumerate() {
        Sample::Users(image.clone()).copy_to(&user.path(&format!("own{index}")))?;
        let install = format!("xtensa-fdpic install own{index} --pack --output new{index}");
        user.expect(&format!("{install}; {tool} run new{index} -- uname -a"), 0, &["\nLinux "])?;
    }
    Ok(())
}

fn install_from_git(user: &Newcomer) -> Result<()> {
    // Another suite must not be taking its copy while cargo moves the program.
    Tool::build()?;
    let (mut install, url) = (cargo(), format!("file://{}", commit_sources()?.display()));
    install.args(["install", "--locked", "--git", &url, "xtensa-fdpic"]);
    // Unoptimised, and with the dependencies that are compiled already.
    install.arg("--debug").arg("--target-dir").arg(project_root().join("target"));
    process::output(install.arg("--root").arg(user.path(PREFIX)).current_dir(user.path(""))).map(drop)
}

/// Presses Ctrl-C once the build has begun.
fn is_interrupted(user: &Newcomer, script: &str) -> Result<()> {
    // A shell starts its background jobs with that signal ignored.
    let mut shell = user.shell(&script.replace("exec ", "exec env --default-signal=INT "));
    let mut child = shell.process_group(0).stdout(Stdio::piped()).spawn()?;
    let mut lines = BufReader::new(child.stdout.take().context("no output")?).lines().map_while(Result::ok);
    ensure!(lines.any(|line| line.starts_with("Building qemu: ")), "the build did not begin");
    process::output(Command::new("sh").args(["-c", &format!("kill -INT -{}", child.id())]))?;
    let last = lines.last().unwrap_or_default();
    ensure!(
        child.wait()?.code() == Some(1) && last.contains("it was interrupted"),
        "interrupted, it said: {last}"
    );
    Ok(())
}
