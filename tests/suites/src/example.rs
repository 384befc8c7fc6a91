//! `cargo xtask example`, used as its reader would.

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc;
use std::time::Duration;
use std::{fs, thread};

use anyhow::{Context, Result, ensure};
use xtask::board::Board;
use xtask::checkout::project_root;
use xtask::example::FOLDER;
use xtask::system;

use crate::session::{self, Session};

pub fn test(session: &Session) -> Result<()> {
    const NAME: &str = "example/hot-reload";
    if session.wants(NAME) {
        session.loader()?;
        system::prepare(session.board)?;
        session.record(NAME, edit_while_it_runs(session.board));
    }
    Ok(())
}

struct Running(Child);

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

/// Does what a user would: starts the command, edits the plug-in, breaks it, and reads what comes.
fn edit_while_it_runs(board: Board) -> Result<()> {
    const PATIENCE_IN_TICKS: usize = 120;
    let folder = tempfile::tempdir()?;
    let (plugin, original) =
        (folder.path().join("plugin.c"), fs::read_to_string(project_root().join(FOLDER).join("plugin.c"))?);
    let mut command = Command::new(session::xtask()?);
    command.args(["example", "--board", board.name()]).arg("--plugin").arg(&plugin);
    fs::write(&plugin, &original)?;
    let mut running = Running(command.stdout(Stdio::piped()).stderr(Stdio::null()).spawn()?);
    let output = BufReader::new(running.0.stdout.take().context("no output")?);
    let (sender, receiver) = mpsc::channel();
    thread::spawn(move || output.lines().map_while(Result::ok).try_for_each(|line| sender.send(line)));
    let mut lines = std::iter::from_fn(|| receiver.recv_timeout(Duration::from_secs(300)).ok());
    let mut wait_for = |text: &str| {
        let line = lines.by_ref().take(PATIENCE_IN_TICKS).find(|line| line.contains(text));
        line.with_context(|| format!("the example never printed `{text}`"))
    };
    let ticks = |line: String| anyhow::Ok(line.split([' ', ':']).nth(1).unwrap_or_default().parse::<u32>()?);

    let before = ticks(wait_for("hello from the plug-in (reloads: 0)")?)?;
    fs::write(&plugin, original.replace("hello", "changed"))?;
    let after = ticks(wait_for("changed from the plug-in (reloads: 1)")?)?;
    ensure!(after > before, "the program lost its count: {before}, then {after}");
    fs::write(&plugin, original.replace("void tick", "void tock"))?;
    wait_for("keeping the old version: <buffer>: lacks the registered symbol tick")?;
    wait_for("changed from the plug-in (reloads: 1)").map(drop)
}
