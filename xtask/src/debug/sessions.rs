//! The `gdb` suite: each file in `tests/gdb` is a session with the real gdb, and what it must print.

use std::fs::{self, File};
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use clap::ValueEnum;
use rayon::prelude::*;
use serde::Deserialize;

use super::server::Server;
use super::transcript::{self, PROMPT};
use super::{command_tests, gdb_command, root_with_server};
use crate::board::{Board, FileSystem};
use crate::cache::{self, Key};
use crate::process::{self, project_root};
use crate::root::Loader;
use crate::system::{self, debugger};
use crate::test::Session;
use crate::tool::fixture::Tool;

const CONNECT: &str = "connect";
const SECONDS_ALLOWED: &str = "600";
const EXIT_TIME: Duration = Duration::from_secs(60);

#[derive(Clone, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
struct Script {
    /// A shell script for the guest. `$SERVER` is gdbserver with its options and port.
    guest: String,
    /// What gdb is told, and must print. It runs in a folder where `root` is the guest's root.
    transcript: String,
    /// Patterns for lines that the guest must print, in order.
    guest_output: String,
    /// The arguments of each `xtensa-fdpic pack` that runs in that folder before the guest boots.
    pack: Vec<String>,
    levels: Vec<String>,
    file_systems: Vec<String>,
    stock: bool,
}

impl Default for Script {
    fn default() -> Self {
        Self {
            guest: "exec $SERVER /app/main".into(),
            transcript: String::new(),
            guest_output: String::new(),
            pack: Vec::new(),
            levels: vec!["O0".into()],
            file_systems: vec!["romfs".into()],
            stock: false,
        }
    }
}

struct Test {
    name: String,
    script: Script,
    level: String,
    file_system: FileSystem,
}

pub fn run(session: &Session) -> Result<()> {
    let mut tests = Vec::new();
    for file in files_in(&project_root().join("tests/gdb"))? {
        tests.extend(read_tests(&file).with_context(|| file.display().to_string())?);
    }
    tests.retain(|test| session.board == Board::Dc233c && session.wants(&test.name));
    command_tests::run(session);
    if tests.is_empty() {
        return Ok(());
    }
    debugger::build_both()?;
    let (ours, tool) = (session.loader()?, Tool::build()?);
    tests.par_iter().for_each(|test| {
        session.record(&test.name, test.play(if test.script.stock { &Loader::Stock } else { ours }, &tool));
    });
    Ok(())
}

fn read_tests(file: &Path) -> Result<Vec<Test>> {
    let script: Script = toml::from_str(&fs::read_to_string(file)?)?;
    let mut tests = Vec::new();
    for level in &script.levels {
        for kind in &script.file_systems {
            let name = format!("gdb/{}/{level}/{kind}", file.file_stem().unwrap_or_default().display());
            let file_system = FileSystem::from_str(kind, false).map_err(anyhow::Error::msg)?;
            tests.push(Test { name, script: script.clone(), level: level.clone(), file_system });
        }
    }
    Ok(tests)
}

fn files_in(folder: &Path) -> Result<Vec<PathBuf>> {
    let mut files = fs::read_dir(folder)?.map(|entry| Ok(entry?.path())).collect::<Result<Vec<_>>>()?;
    files.retain(|file| file.is_file());
    files.sort();
    Ok(files)
}

/// Returns a folder with the guest's files in `root`, and files that only gdb sees in `host`.
pub(super) fn build_program(level: &str) -> Result<PathBuf> {
    let (sources, prefix) = (project_root().join("tests/gdb/program"), system::cxx_toolchain()?.prefix);
    let key = Key::new().text(&prefix).text(level).file("include/xtensa-fdpic/hotreload.h")?;
    // The debug information holds the sources' paths.
    let key = key.text(sources.as_os_str().as_encoded_bytes());
    let key = files_in(&sources)?.iter().try_fold(key, Key::file)?;
    cache::step("gdb-test-program", &key, |job| {
        job.run(Command::new(sources.join("build")).arg(&job.out).arg(&prefix).arg(level))
    })
}

impl Test {
    fn play(&self, loader: &Loader, tool: &Tool) -> Result<()> {
        let (script, program, folder) = (&self.script, build_program(&self.level)?, tempfile::tempdir()?);
        let mut root = root_with_server(loader)?;
        root.add(&program.join("root"), "/")?;
        symlink(root.host_path("/")?, folder.path().join("root"))?;
        for arguments in &script.pack {
            process::output(tool.command("pack").args(arguments.split(' ')).current_dir(&folder))?;
        }
        let image = root.image(Board::Dc233c, self.file_system)?;
        root.add(&program.join("host"), "/")?;
        let gdb = gdb_command(&root, loader, [].iter())?;

        let guest_log = folder.path().join("guest.log");
        let guest = format!("SERVER=\"gdbserver --once --no-startup-with-shell $LISTEN\"\n{}", script.guest);
        let server = Server::start(image, &[], &guest, Vec::new(), File::create(&guest_log)?)
            .with_context(|| fs::read_to_string(&guest_log).unwrap_or_default())?;

        let mut batch = with_time_limit(gdb.get_program().as_ref());
        batch
            .args(["-batch", "-nx", "-ex", "set backtrace limit 40"])
            .args(gdb.get_args())
            .stdin(Stdio::null());
        for command in transcript::commands(&script.transcript) {
            batch.args(["-ex", &format!("echo {PROMPT}{command}\\n"), "-ex"]);
            batch.arg(if command == CONNECT { server.connect_command() } else { command.into() });
        }
        let (status, printed) = all_output(&mut batch, folder.path())?;
        let result = transcript::compare(&script.transcript, &printed).and_then(|()| succeeded(status));
        let ended = server.finish(if result.is_ok() { EXIT_TIME } else { Duration::from_secs(1) });

        let guest_printed = fs::read_to_string(guest_log)?;
        let result =
            ended.and(result).and_then(|()| transcript::compare(&script.guest_output, &guest_printed));
        result.map_err(|error| anyhow!("{error:#}\n{printed}The guest printed:\n{guest_printed}"))
    }
}

pub(super) fn with_time_limit(program: &Path) -> Command {
    let mut command = Command::new("timeout");
    command.args(["--foreground", "--signal=KILL", SECONDS_ALLOWED]).arg(program);
    command
}

/// Runs `command` in `folder`, and returns its output and errors as a terminal would show them.
fn all_output(command: &mut Command, folder: &Path) -> Result<(ExitStatus, String)> {
    let path = folder.join("output.log");
    let log = File::create(&path)?;
    let status = command.current_dir(folder).stdout(log.try_clone()?).stderr(log).status()?;
    Ok((status, String::from_utf8_lossy(&fs::read(path)?).into_owned()))
}

pub(super) fn succeeded(status: ExitStatus) -> Result<()> {
    ensure!(status.success(), "gdb failed ({status})");
    Ok(())
}
