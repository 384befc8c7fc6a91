//! The `gdb` suite: each file in `tests/gdb` is a session with the real gdb, and what it must print.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Write};
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus, Stdio};
use std::time::Duration;

use super::fixture::{build_program, files_in, succeeded, with_time_limit};
use super::guest::{self, Link, System, our_installer, prepare};
use anyhow::{Context, Result, anyhow};
use rayon::prelude::*;
use xtask::board::Board;
use xtask::checkout::project_root;
use xtask::root::Loader;
use xtask::system;
use xtensa_fdpic::debug::gdb::Gdb;
use xtensa_fdpic::debug::script::SERVER;
use xtensa_fdpic::process;

use super::script::{CONNECT, Support, Test};
use super::transcript::{self, PROMPT};
use super::{command_tests, crash_tests, server_tests};
use crate::guest::pattern;
use crate::session::Session;
use crate::tool::fixture::Tool;

const EXIT_TIME: Duration = Duration::from_secs(60);
/// `$SERVER` on the console, where nothing else may write while gdb is there.
const SERVE: &str = "/usr/bin/serve";

pub fn run(session: &Session) -> Result<()> {
    let images = images(session)?;
    let mut tests = Vec::new();
    for file in files_in(&project_root().join("tests/gdb"))? {
        tests
            .extend(Test::all_in(&file, session.board, &images).with_context(|| file.display().to_string())?);
    }
    tests.retain(|test| session.wants(&test.name));
    if session.board.has_two_buses() && images.is_empty() && session.wants("gdb/hardware/image") {
        session.skip("gdb/hardware/image", "no images were given with --images");
    }
    let others = || {
        command_tests::run(session, &images);
        server_tests::run(session);
        crash_tests::run(session, &images);
    };
    let transcripts = || {
        if !tests.is_empty() {
            prepare(session.board)?;
            let (ours, tool) = (session.loader()?, Tool::build()?);
            tests.par_iter().for_each(|test| {
                let loader = if test.script.stock { &Loader::Stock } else { ours };
                session.record(&test.name, test.play(session.board, loader, &tool));
            });
        }
        Ok(())
    };
    rayon::join(others, transcripts).1
}

/// The users' images that were given, with their names. They are tested along with the board that is like them.
fn images(session: &Session) -> Result<Vec<(String, PathBuf)>> {
    let paths = if session.board == Board::Esp32s3 { session.images()? } else { Vec::new() };
    Ok(paths
        .into_iter()
        .map(|path| (path.file_name().unwrap_or_default().display().to_string(), path))
        .collect())
}

impl Test {
    fn play(&self, board: Board, loader: &Loader, tool: &Tool) -> Result<()> {
        let (script, program, folder) = (&self.script, build_program(&self.level)?, tempfile::tempdir()?);
        let system = match &self.image {
            Some(image) => System::users(image, loader)?,
            None => System::project(board, self.file_system, loader)?,
        };
        let root = system.root();
        root.add(&program.join("root"), "/")?;
        let link = folder.path().join("root");
        if !script.pack.is_empty() {
            system.change_folder(|top| {
                symlink(top, &link)?;
                for arguments in &script.pack {
                    process::output(tool.command("pack").args(arguments.split(' ')).current_dir(&folder))?;
                }
                Ok(fs::remove_file(&link)?)
            })?;
        }
        let serve = format!("#!/bin/sh\nexec {SERVER} - \"$@\" </dev/console >/dev/console 2>&1\n");
        root.write(SERVE, serve.as_bytes())?;
        let image = system.image(self.guest_script().as_bytes())?.strict();
        root.add(&program.join("host"), "/")?;
        let (sysroot, needs_extension) = (root.as_folder()?, self.support != Support::Gdb);
        symlink(sysroot.path(), link)?;
        let gdb = match self.support {
            Support::Gdb => system::gdb()?,
            Support::Extension => system::unpatched_gdb()?,
            Support::Overlay => system::overlay_gdb()?,
        };
        let gdb = Gdb::new(&gdb, needs_extension, &sysroot, our_installer()?)?;

        let guest_log = folder.path().join("guest.log");
        let guest = guest::start(image, board, self.link, File::create(&guest_log)?)
            .with_context(|| fs::read_to_string(&guest_log).unwrap_or_default())?;
        let (status, printed) = self.converse(&gdb.command, &guest.address(), folder.path())?;
        let result = transcript::compare(&self.transcript(), &printed).and_then(|()| succeeded(status));
        let ended = guest.finish(if result.is_ok() { EXIT_TIME } else { Duration::from_secs(1) });

        let guest_printed = fs::read_to_string(guest_log)?;
        let result = result.and(ended).and_then(|()| self.check_guest_output(&guest_printed, &printed));
        result.map_err(|error| anyhow!("{error:#}\n{printed}The guest printed:\n{guest_printed}"))
    }

    fn guest_script(&self) -> String {
        let commands = &self.script.guest;
        match self.link {
            Link::Tcp => format!("SERVER=\"{SERVER} $LINK\"\n{commands}"),
            Link::Serial => format!("SERVER={SERVE} sh -c {} >/tmp/log 2>&1\ncat /tmp/log", quoted(commands)),
        }
    }

    /// On the console, what the program printed has come through gdb.
    fn check_guest_output(&self, guest_printed: &str, gdb_printed: &str) -> Result<()> {
        transcript::compare("", guest_printed)?;
        let relayed = if self.link == Link::Serial { gdb_printed } else { "" };
        let mut lines = guest_printed.lines().chain(relayed.lines());
        let mut expected = self.script.guest_output.lines();
        let missing = expected.find(|wanted| !lines.any(|line| pattern::matches(wanted, line)));
        missing.map_or(Ok(()), |wanted| Err(anyhow!("the guest did not print: {wanted}")))
    }

    fn converse(&self, gdb: &Command, address: &str, folder: &Path) -> Result<(ExitStatus, String)> {
        let mut command = with_time_limit(gdb.get_program().as_ref());
        command.args(["-nx", "-ex", "set backtrace limit 40"]).args(gdb.get_args());
        let transcript = self.transcript();
        if self.script.machine_interface {
            return drive(command.current_dir(folder), &transcript, address);
        }
        command.arg("-batch").stdin(Stdio::null());
        for line in transcript::commands(&transcript) {
            command.args(["-ex", &format!("echo {PROMPT}{line}\\n"), "-ex"]);
            command.arg(if line == CONNECT { format!("target remote {address}") } else { line.into() });
        }
        all_output(&mut command, folder)
    }
}

fn quoted(text: &str) -> String {
    shlex::try_quote(text).unwrap_or_default().into_owned()
}

/// Sends each command as an editor does: once the records that it waits for have come.
fn drive(gdb: &mut Command, transcript: &str, address: &str) -> Result<(ExitStatus, String)> {
    let mut child = gdb.arg("--interpreter=mi3").stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
    let mut input = child.stdin.take().context("gdb has no input")?;
    let mut records = BufReader::new(child.stdout.take().context("gdb has no output")?).lines();
    let mut printed = String::new();
    for line in transcript.lines().filter(|line| !line.is_empty()) {
        if let Some(command) = line.strip_prefix(PROMPT) {
            printed += &format!("{line}\n");
            let command =
                if command == CONNECT { &format!("-target-select remote {address}") } else { command };
            writeln!(input, "{command}")?;
            continue;
        }
        let is_found =
            records.by_ref().map_while(Result::ok).filter(|record| record != PROMPT).find_map(|record| {
                printed += &format!("{record}\n");
                if pattern::matches(line, &record) {
                    Some(true)
                } else {
                    record.starts_with("^error").then_some(false)
                }
            });
        if is_found != Some(true) {
            break;
        }
    }
    drop(input);
    records.map_while(Result::ok).for_each(drop);
    Ok((child.wait()?, printed))
}

/// Runs `command` in `folder`, and returns its output and errors as a terminal would show them.
fn all_output(command: &mut Command, folder: &Path) -> Result<(ExitStatus, String)> {
    let path = folder.join("output.log");
    let log = File::create(&path)?;
    let status = command.current_dir(folder).stdout(log.try_clone()?).stderr(log).status()?;
    Ok((status, String::from_utf8_lossy(&fs::read(path)?).into_owned()))
}
