//! The packages, used as a newcomer uses them: outside the checkout, from a root to a booted image.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use anyhow::{Context, Result, ensure};
use xtask::board::{Board, FileSystem};
use xtask::checkout::cargo;
use xtask::checkout::project_root;
use xtask::dist;
use xtask::root::{INTERPRETER, Rootfs, TestRoot};
use xtask::{apt, loader};
use xtensa_fdpic::emulator::{Job, Machine};
use xtensa_fdpic::process;
use xtensa_fdpic::provision::cache;

use super::fixture::{SYSTEMS, Tool, succeed, test_on};
use super::stack::reported_stack;
use crate::guest::System;
use crate::session::Session;

/// The pages whose commands are run as they stand there, and how each block is known.
const GUIDES: [(&str, &str); 2] =
    [("README.md", "xtensa-fdpic check ~/rootfs.cramfs\n"), ("docs/tool.md", "xtensa-fdpic check ~/root\n")];
/// A reference root keeps libraries beside its programs.
const REFERENCE_OPTIONS: &str = "--library-path '$ORIGIN'";
const SHIPPED: [&str; 11] = [
    "bin/xtensa-fdpic",
    "include/xtensa-fdpic/hotreload.h",
    "share/doc/xtensa-fdpic/LICENSE-APACHE",
    "share/doc/xtensa-fdpic/LICENSE-MIT",
    "share/doc/xtensa-fdpic/LICENSE-THIRD-PARTY",
    "share/xtensa-fdpic/buildroot/external.mk",
    "share/xtensa-fdpic/gdb/xtensa_fdpic.py",
    "share/xtensa-fdpic/ld-xtensa-fdpic.so",
    "share/xtensa-fdpic/ld-xtensa-fdpic.so.debug",
    "share/xtensa-fdpic/libxtensa-fdpic-crash.so",
    "share/xtensa-fdpic/xtensa-fdpic-server",
];

pub fn check(session: &Session) -> Result<()> {
    test_on(session, "package/contents", System::Project, has_every_part);
    test_on(session, "package/reproducible", System::Project, is_reproducible);
    for system in SYSTEMS {
        test_on(session, &format!("package/newcomer/{}", system.name()), system, || follow_guide(system));
    }
    test_on(session, "package/cargo-install", System::Project, install_from_git);
    Ok(())
}

fn has_every_part() -> Result<()> {
    let listing = process::output(Command::new("tar").arg("-tf").arg(dist::build()?))?;
    let names: Vec<&str> = listing.lines().filter_map(|line| Some(line.split_once('/')?.1)).collect();
    let missing: Vec<&str> = SHIPPED.into_iter().filter(|name| !names.contains(name)).collect();
    ensure!(missing.is_empty(), "the tarball lacks {missing:?}");
    Ok(())
}

/// Everything is compiled again, in another folder, with another umask, time zone and locale.
fn is_reproducible() -> Result<()> {
    let (first, folder) = (dist::build()?, tempfile::tempdir()?);
    let script =
        "umask 077 && git clone --quiet \"$0\" 'other checkout' && cd 'other checkout' && cargo xtask dist";
    let mut shell = Command::new("sh");
    shell.args(["-c", script]).arg(commit_sources()?).current_dir(folder.path());
    shell.envs([("TZ", "Pacific/Auckland"), ("LC_ALL", "C"), ("CARGO_PROFILE_DEV_DEBUG", "false")]);
    let second = process::output(shell.env_remove("CARGO_TARGET_DIR"))?;
    ensure!(Path::new(second.trim()) != first, "the second build was made in the checkout");
    ensure!(
        fs::read(&first)? == fs::read(second.trim())?,
        "a fresh clone's tarball differs from {}",
        first.display()
    );
    Ok(())
}

fn follow_guide(system: System) -> Result<()> {
    let mut script = String::new();
    for (name, mark) in GUIDES {
        let page = fs::read_to_string(project_root().join(name))?;
        let mut blocks = page.split("```sh\n").skip(1).filter_map(|rest| rest.split("```").next());
        script += blocks
            .find(|block| block.contains(mark))
            .with_context(|| format!("{name} has lost its first steps"))?;
    }
    if system != System::Project {
        for command in ["xtensa-fdpic check", "xtensa-fdpic size", "xtensa-fdpic install"] {
            script = script.replace(command, &format!("{command} {REFERENCE_OPTIONS}"));
        }
    }

    let (home, root) = (tempfile::tempdir()?, system.root()?);
    process::output(Command::new("cp").arg("-a").arg(root.host_path("/")?).arg(home.path().join("root")))?;
    // On this board, a flash holds nothing but the root.
    fs::copy(root.board_image(Board::Dc233c, FileSystem::Cramfs)?.path(), home.path().join("rootfs.cramfs"))?;
    let mut shell = Command::new("sh");
    shell.args(["-ec", &format!("exec 2>&1\n{script}")]).current_dir(project_root());
    let output = with_home(shell.env_remove("XTENSA_FDPIC_LOADER"), home.path())?.output()?;
    let text = String::from_utf8_lossy(&output.stdout);
    ensure!(output.status.success(), "the commands failed ({}):\n{text}", output.status);

    // Stock reports no mark, so this shows whose loader ran.
    reported_stack(&text)?;
    let image =
        xtask::image::of_root(&fs::read(home.path().join("new.cramfs"))?, Board::Dc233c, FileSystem::Cramfs)?;
    let job = Job::new(["sh", "-c", "LD_DEBUG=statistics /bin/ls 2>&1"]);
    reported_stack(&succeed(&mut Machine::boot(&image, &[])?, &job)?)?;
    let size = |path: &str| fs::metadata(home.path().join(path)).map(|file| file.len());
    ensure!(size("root/bin/busybox")? < size("symbols/bin/busybox.debug")?, "BusyBox has not been packed");
    Ok(())
}

/// Gives a command another home folder, but the same Rust and the same caches.
fn with_home<'a>(command: &'a mut Command, home: &Path) -> Result<&'a mut Command> {
    let own_home = env::home_dir().unwrap_or_default();
    for (variable, usual) in [("CARGO_HOME", ".cargo"), ("RUSTUP_HOME", ".rustup")] {
        command.env(variable, env::var_os(variable).unwrap_or_else(|| own_home.join(usual).into()));
    }
    let cache = cache::root()?;
    Ok(command.env("XTENSA_FDPIC_CACHE", cache.parent().unwrap_or(&cache)).env("HOME", home))
}

fn install_from_git() -> Result<()> {
    // Another suite must not be taking its copy while cargo moves the program.
    Tool::build()?;
    let prefix = tempfile::tempdir()?;
    let mut install = cargo();
    install.args([
        "install",
        "--locked",
        "--git",
        &format!("file://{}", commit_sources()?.display()),
        "xtensa-fdpic",
    ]);
    // Unoptimised, and with the dependencies that are compiled already.
    install.arg("--debug").arg("--target-dir").arg(project_root().join("target"));
    process::output(install.arg("--root").arg(prefix.path()).current_dir(prefix.path()))?;

    let root = Rootfs::project()?;
    let folder = root.host_path("/")?;
    let tool = |subcommand: &str| {
        let mut tool = Command::new(prefix.path().join("bin/xtensa-fdpic"));
        tool.current_dir(prefix.path()).env_remove("XTENSA_FDPIC_LOADER").arg(subcommand).arg(&folder);
        tool
    };
    process::output(&mut tool("check"))?;
    let refusal = tool("install").output()?;
    let advice = String::from_utf8_lossy(&refusal.stderr);
    ensure!(
        refusal.status.code() == Some(1) && advice.contains("--loader"),
        "with no loader, it said: {advice}"
    );
    process::output(tool("install").args(["--undo-folder", "undo", "--loader"]).arg(loader::build()?))?;

    let mut machine = Machine::boot(&root.usual_image(Board::Dc233c)?, &[])?;
    let version = succeed(&mut machine, &Job::new(["sh", "-c", &format!("{INTERPRETER} --version")]))?;
    ensure!(version.starts_with("ld-xtensa-fdpic "), "the guest's loader is {version}");
    Ok(())
}

/// A repository of the sources as they are now, committed or not. Its place is fixed because cargo
/// keeps a copy for each URL that it has seen.
fn commit_sources() -> Result<PathBuf> {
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
