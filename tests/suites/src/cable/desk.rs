//! A user's folder, the tool, and a board on a cable.

use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use rustix::process::{Pid, Signal, kill_process};
use sha2::{Digest, Sha256};
use tempfile::TempDir;
use xtask::board::Board;
use xtask::checkout::project_root;
use xtask::{loader, system};
use xtensa_fdpic::{atomic, process};

use super::relay::Cable;
use crate::package::sample::Sample;
use crate::tool::fixture::Tool;

const PATIENCE: Duration = Duration::from_secs(120);
/// Users' boards give their shell a controlling terminal, and so Ctrl-C and Ctrl-Z.
const INIT_TABLE: &str = "console::respawn:setsid -c sh\n";

pub struct Desk {
    pub cable: Cable,
    _board: Running,
    folder: TempDir,
    tool: Tool,
    pub is_verbose: bool,
}

/// It is asked to end when dropped.
pub struct Running(pub Child);

impl Drop for Running {
    fn drop(&mut self) {
        if let Ok(None) = self.0.try_wait() {
            let _ = kill_process(Pid::from_child(&self.0), Signal::TERM).map(|()| self.0.wait());
        }
    }
}

impl Desk {
    /// The image is called `build`. The board is at a shell's prompt, for which the tool has logged in.
    pub fn new(sample: &Sample, is_stock: bool, is_verbose: bool) -> Result<Self> {
        let (folder, tool) = (tempfile::tempdir()?, Tool::build()?);
        let mut qemu = system::emulator(Board::Esp32s3)?;
        sample.copy_to(&folder.path().join("build"))?;
        let mut run = tool.command("run");
        run.args(["build", "--pty"]).current_dir(&folder);
        if let Some(script) = sample.emulator_around(&shlex::try_quote(&qemu.to_string_lossy())?)? {
            qemu = folder.path().join("emulator");
            atomic::create(&qemu, script.as_bytes(), 0o755)?;
            fs::write(folder.path().join("inittab"), INIT_TABLE)?;
            run.args(["--add", "inittab:/etc/"]);
        }
        if is_stock {
            run.arg("--stock");
        } else {
            loader::crash_library()?;
            run.args(["--with", "crash-reports", "--loader"]).arg(loader::build()?);
        }
        let log = folder.path().join("run.log");
        run.arg("--qemu").arg(qemu).stdin(Stdio::null()).stdout(Stdio::piped()).stderr(File::create(&log)?);
        let mut board = Running(run.spawn()?);
        let port = BufReader::new(board.0.stdout.take().context("no output")?).lines().next();
        let port = port.with_context(|| fs::read_to_string(log).unwrap_or_default())??;
        let desk = Self { cable: Cable::to(port.as_ref())?, _board: board, folder, tool, is_verbose };
        desk.write("hello", "hello")?;
        desk.expect(&["push", "hello", "--timeout", "240"], 0, &["Sent /tmp/hello"]).map(|_| desk)
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) -> Result<()> {
        Ok(fs::write(self.path(name), contents)?)
    }

    /// `flags` are words with spaces between them.
    pub fn compile(&self, name: &str, source: &str, flags: &str) -> Result<()> {
        let file = format!("{}.c", name.trim_end_matches(".so"));
        self.write(&file, source)?;
        let mut gcc = Command::new(system::toolchain()?.prefix + "gcc");
        gcc.current_dir(&self.folder).arg("-I").arg(project_root().join("include"));
        gcc.args(if name.ends_with(".so") { &["-fPIC", "-shared"][..] } else { &[] });
        process::output(gcc.args(["-g", &file, "-o", name]).args(flags.split_whitespace())).map(drop)
    }

    /// The tool, with the cable's port.
    pub fn command(&self, words: &[&str]) -> Result<Command> {
        let mut command = self.tool.command(words[0]);
        command.arg("--port").arg(self.cable.port()?).args(&words[1..]).stdin(Stdio::null());
        command.current_dir(&self.folder).env("HOME", self.folder.path()).env_remove("XTENSA_FDPIC_PASSWORD");
        Ok(command)
    }

    /// It must end with this status, and print each of `parts`. Returns all that it printed.
    pub fn expect(&self, words: &[&str], status: i32, parts: &[&str]) -> Result<String> {
        self.expect_of(&mut self.command(words)?, status, parts)
    }

    pub fn expect_of(&self, command: &mut Command, status: i32, parts: &[&str]) -> Result<String> {
        self.cable.forget_unread()?;
        let output = command.output()?;
        let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
        ensure!(
            output.status.code() == Some(status) && parts.iter().all(|part| text.contains(part)),
            "{:?} was to end with {status} and print {parts:?}. It ended with {}:\n{text}\nThe board said:\n{}",
            command.get_args(),
            output.status,
            tail(&self.cable.heard())
        );
        Ok(text)
    }

    /// Types a line at the board's prompt, without the tool, and returns what it prints.
    pub fn ask_board(&self, line: &str) -> Result<String> {
        self.cable.set_faults(None, None);
        self.cable.type_in(&format!("\x15\necho from-$((1 + 1)); {line}; echo to-$((1 + 1))\n"));
        let heard = wait_for("to-2\n", || self.cable.heard())?;
        let answer = heard.split_once("from-2\n").and_then(|(_, rest)| rest.split_once("to-2\n"));
        Ok(answer.context("the board's answer has no start")?.0.into())
    }

    /// `word` is the file as a shell has it. Nothing of a transfer may be left in /tmp.
    pub fn ensure_board_has(&self, word: &str, contents: &[u8]) -> Result<()> {
        let said = self.ask_board(&format!("sha256sum <{word}; echo /tmp/.x*"))?;
        let is_right = said.contains(&hex::encode(Sha256::digest(contents))) && said.contains("/tmp/.x*");
        ensure!(is_right, "{word} is another file, or is not alone:\n{said}");
        Ok(())
    }
}

/// Returns the text once it has `part`.
pub fn wait_for(part: &str, text: impl Fn() -> String) -> Result<String> {
    let start = Instant::now();
    loop {
        match text() {
            text if text.contains(part) => return Ok(text),
            text if start.elapsed() > PATIENCE => bail!("{part:?} never came:\n{}", tail(&text)),
            _ => thread::sleep(Duration::from_millis(20)),
        }
    }
}

fn tail(text: &str) -> &str {
    &text[text.ceil_char_boundary(text.len().saturating_sub(3000))..]
}

/// Bytes that do not compress.
pub fn noise(size: usize) -> Vec<u8> {
    (0u32..).flat_map(|index| Sha256::digest(index.to_le_bytes())).take(size).collect()
}
