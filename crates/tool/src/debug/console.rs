//! A guest that runs the debug server on its serial console, which gdb opens as it would a real port.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

use super::script::{Guest, READY, SCRIPT, START_TIME, StillRunning};
use crate::emulator::{Image, Qemu};
use crate::link::{Line, Serial};

/// Each is typed so that its echo differs from its result.
const SHELL_IS_THERE: (&str, &str) = ("echo shell-$((1 + 1))\n", "shell-2\r\n");
const SCRIPT_HAS_ENDED: (&str, &str) = ("echo ended-$((1 + 1))\n", "ended-2\r\n");
const BETWEEN_KNOCKS: Duration = Duration::from_secs(1);

/// We read the port only before gdb has it, and afterwards.
pub struct Console {
    path: PathBuf,
    line: Line,
    output: Box<dyn Write>,
    /// An emulator is stopped when this is dropped.
    _qemu: Option<Qemu>,
}

impl Console {
    /// `image` must give its console to a shell. Runs the script there, and returns once the server waits.
    pub fn start(image: &Image, qemu_flags: &[&str], output: impl Write + 'static) -> Result<Self> {
        let (qemu, path) = Qemu::on_port(image, qemu_flags)?;
        let mut line = Line::serial(&path, Serial::USUAL_BAUD)?;

        // What is typed while the board starts is lost.
        let deadline = Instant::now() + START_TIME;
        while line.read_until(&[SHELL_IS_THERE.1], BETWEEN_KNOCKS)?.is_none() {
            ensure!(Instant::now() < deadline, "no shell came:\n{}", String::from_utf8_lossy(&line.take()));
            line.send(SHELL_IS_THERE.0)?;
        }
        Self { path, line, output: Box::new(output), _qemu: Some(qemu) }.run(SCRIPT)
    }

    /// The same on a board whose console is at a shell's prompt. `script` is a path there that needs no quotes.
    pub(super) fn on_board(
        port: &Path,
        baud: u32,
        script: &str,
        output: impl Write + 'static,
    ) -> Result<Self> {
        let line = Line::serial(port, baud)?;
        Self { path: port.into(), line, output: Box::new(output), _qemu: None }.run(script)
    }

    fn run(mut self, script: &str) -> Result<Self> {
        self.line.send(format!("LINK=- sh {script}; {}", SCRIPT_HAS_ENDED.0))?;
        let mut said = self.line.read_all_until(&[READY, SCRIPT_HAS_ENDED.1], START_TIME)?;
        if said.ends_with(READY) {
            said += &self.line.read_all_until(&["\n"], START_TIME)?;
        }
        let echo = format!("{}\r\n", SCRIPT_HAS_ENDED.0.trim_end());
        self.show(said.rsplit(&echo).next().unwrap_or_default())?;
        ensure!(said.contains(READY), "the server did not start");
        Ok(self)
    }

    fn show(&mut self, said: &str) -> Result<()> {
        Ok(self.output.write_all(said.trim_end_matches(SCRIPT_HAS_ENDED.1).replace('\r', "").as_bytes())?)
    }
}

impl Guest for Console {
    fn address(&self) -> String {
        self.path.display().to_string()
    }

    fn finish(mut self: Box<Self>, patience: Duration) -> Result<()> {
        let said = self.line.read_all_until(&[SCRIPT_HAS_ENDED.1], patience)?;
        self.show(&said)?;
        if said.ends_with(SCRIPT_HAS_ENDED.1) { Ok(()) } else { Err(StillRunning.into()) }
    }
}
