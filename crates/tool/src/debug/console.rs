//! A guest that runs the debug server on its serial console, which gdb opens as it would a real port.

use std::fs::File;
use std::io::{ErrorKind, Read, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::PathBuf;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};
use rustix::fs::OFlags;

use super::script::{Guest, READY, SCRIPT, START_TIME, StillRunning};
use crate::emulator::{Image, Qemu};

/// Each is typed so that its echo differs from its result.
const SHELL_IS_THERE: (&str, &str) = ("echo shell-$((1 + 1))\n", "shell-2\r\n");
const SCRIPT_HAS_ENDED: (&str, &str) = ("echo ended-$((1 + 1))\n", "ended-2\r\n");
const BETWEEN_LOOKS: Duration = Duration::from_millis(10);
const BETWEEN_KNOCKS: Duration = Duration::from_secs(1);

/// The guest is stopped when this is dropped. We read the port only before gdb has it, and afterwards.
pub struct Console {
    _qemu: Qemu,
    path: PathBuf,
    port: File,
    seen: Vec<u8>,
    output: Box<dyn Write>,
}

impl Console {
    /// `image` must give its console to a shell. Runs the script there, and returns once the server waits.
    pub fn start(image: &Image, qemu_flags: &[&str], output: impl Write + 'static) -> Result<Self> {
        let (qemu, path) = Qemu::on_port(image, qemu_flags)?;
        let flags = (OFlags::NOCTTY | OFlags::NONBLOCK).bits().cast_signed();
        let port = File::options().read(true).write(true).custom_flags(flags).open(&path)?;
        let mut console = Self { _qemu: qemu, path, port, seen: Vec::new(), output: Box::new(output) };

        // What is typed while the board starts is lost.
        let deadline = Instant::now() + START_TIME;
        while console.read_until(&[SHELL_IS_THERE.1], BETWEEN_KNOCKS)?.is_none() {
            ensure!(Instant::now() < deadline, "no shell came:\n{}", String::from_utf8_lossy(&console.seen));
            console.port.write_all(SHELL_IS_THERE.0.as_bytes())?;
        }
        console.port.write_all(format!("LINK=- sh {SCRIPT}; {}", SCRIPT_HAS_ENDED.0).as_bytes())?;
        let mut said = console.read_all_until(&[READY, SCRIPT_HAS_ENDED.1], START_TIME)?;
        if said.ends_with(READY) {
            said += &console.read_all_until(&["\n"], START_TIME)?;
        }
        let echo = format!("{}\r\n", SCRIPT_HAS_ENDED.0.trim_end());
        console.show(said.rsplit(&echo).next().unwrap_or_default())?;
        ensure!(said.contains(READY), "the server did not start");
        Ok(console)
    }

    /// As [`Console::read_until`], but returns what there is if the time runs out.
    fn read_all_until(&mut self, ends: &[&str], patience: Duration) -> Result<String> {
        Ok(self
            .read_until(ends, patience)?
            .unwrap_or_else(|| String::from_utf8_lossy(&self.seen).into_owned()))
    }

    fn show(&mut self, said: &str) -> Result<()> {
        Ok(self.output.write_all(said.trim_end_matches(SCRIPT_HAS_ENDED.1).replace('\r', "").as_bytes())?)
    }

    /// Returns all that came up to one of `ends`, or `None` if the time runs out first.
    fn read_until(&mut self, ends: &[&str], patience: Duration) -> Result<Option<String>> {
        let (deadline, mut byte) = (Instant::now() + patience, [0]);
        while !ends.iter().any(|end| self.seen.ends_with(end.as_bytes())) {
            match self.port.read(&mut byte) {
                _ if Instant::now() > deadline => return Ok(None),
                Ok(1) => self.seen.extend(byte),
                // gdb leaves the port set to return at once.
                Ok(_) => thread::sleep(BETWEEN_LOOKS),
                Err(error) if error.kind() == ErrorKind::WouldBlock => thread::sleep(BETWEEN_LOOKS),
                Err(_) => bail!("the machine stopped:\n{}", String::from_utf8_lossy(&self.seen)),
            }
        }
        Ok(Some(String::from_utf8_lossy(&std::mem::take(&mut self.seen)).into_owned()))
    }
}

impl Guest for Console {
    fn address(&self) -> String {
        self.path.display().to_string()
    }

    fn finish(mut self: Box<Self>, patience: Duration) -> Result<()> {
        let said = self.read_all_until(&[SCRIPT_HAS_ENDED.1], patience)?;
        self.show(&said)?;
        if said.ends_with(SCRIPT_HAS_ENDED.1) { Ok(()) } else { Err(StillRunning.into()) }
    }
}
