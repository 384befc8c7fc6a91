//! The one place that starts QEMU.

use std::io::{self, BufRead, BufReader, PipeReader, Read, Write};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStdin, Command, Stdio};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

use super::image::{Image, lists_property, machine_help};
use super::orphans;
use crate::provision::programs::QEMU;

pub(super) const BOOT_TIME: Duration = Duration::from_secs(60);
/// A property that only our machine `esp32s3` has.
const OWN_PROPERTY: &str = "psram-code";
/// Tells a first process of ours to give the console to a shell.
const SHELL: &str = "shell";

/// It is killed when dropped, or when the thread that started it ends.
pub struct Qemu(Child);

impl Qemu {
    /// The emulator for an ESP32-S3, built now if there is none. `named` is the user's own.
    pub fn find(named: Option<&Path>) -> Result<PathBuf> {
        let qemu = QEMU.find(named)?;
        let answer = machine_help(&qemu)?;
        ensure!(
            lists_property(&answer, OWN_PROPERTY),
            "{} does not run as this project's emulator of the ESP32-S3; neither Debian's QEMU nor Espressif's will \
             do. Without --qemu and {} the tool brings its own\n{}",
            qemu.display(),
            QEMU.variable,
            String::from_utf8_lossy(&answer.stderr).trim_end()
        );
        Ok(qemu)
    }

    /// Returns the console's input, and what it and QEMU print.
    pub(super) fn on_pipes(image: &Image, flags: &[&str]) -> Result<(Self, ChildStdin, PipeReader)> {
        Self::piped(command(image, flags, "").args(["-monitor", "none", "-serial", "stdio"]))
    }

    /// Also for a program that stands in for it.
    pub(super) fn piped(command: &mut Command) -> Result<(Self, ChildStdin, PipeReader)> {
        let (reader, writer) = io::pipe()?;
        let mut qemu = Self::apart(command.stdin(Stdio::piped()).stdout(writer.try_clone()?).stderr(writer))?;
        // The command's copies of the pipe would hide the child's exit.
        command.stdout(Stdio::null()).stderr(Stdio::null());
        let input = qemu.0.stdin.take().context("the machine has no input")?;
        Ok((qemu, input, reader))
    }

    /// Returns the path of the pseudo-terminal that is its console.
    pub fn on_port(image: &Image, flags: &[&str]) -> Result<(Self, PathBuf)> {
        let mut command = command(image, flags, SHELL);
        command.args(["-monitor", "none", "-serial", "pty"]).stdin(Stdio::null()).stdout(Stdio::piped());
        let (mut qemu, mut line) = (Self::apart(&mut command)?, String::new());
        BufReader::new(qemu.0.stdout.as_mut().context("the machine has no output")?).read_line(&mut line)?;
        let path =
            line.split(' ').find(|word| word.starts_with("/dev/")).context("QEMU made no serial port")?;
        Ok((qemu, path.into()))
    }

    /// In a group of its own, it outlives a Ctrl-C that is meant for a debugger.
    fn apart(command: &mut Command) -> Result<Self> {
        Self::start(command.process_group(0))
    }

    fn start(command: &mut Command) -> Result<Self> {
        command.spawn().map(Self).with_context(|| format!("cannot start {}", command.get_program().display()))
    }
}

impl Drop for Qemu {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

fn command(image: &Image, flags: &[&str], first_process_word: &str) -> Command {
    let mut qemu = Command::new(&image.qemu);
    orphans::prevent(&mut qemu);
    qemu.args(["-display", "none", "-no-reboot"]).args(&image.arguments);
    if let Some(line) = &image.kernel_line {
        qemu.args(["-append", &format!("{line} {first_process_word}")]);
    }
    if !flags.contains(&"-nic") {
        qemu.args(["-nic", "none"]);
    }
    qemu.args(flags);
    qemu
}

/// Boots `image` with this terminal as its console, and returns when it stops.
pub fn on_terminal(image: &Image) -> Result<()> {
    let status = Qemu::start(command(image, &[], SHELL).args(["-serial", "mon:stdio"]))?.0.wait()?;
    ensure!(status.success(), "{} failed ({status})", image.qemu.display());
    Ok(())
}

/// Boots `image` as if it were a board on a serial port, and prints the port's path. Returns when the machine stops, or
/// we are told to.
pub fn on_pseudo_terminal(image: &Image) -> Result<()> {
    // Dying of the signal would leave the flash's temporary file behind.
    let must_stop = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM, SIGHUP] {
        signal_hook::flag::register(signal, must_stop.clone())?;
    }
    let (mut qemu, port) = Qemu::on_port(image, &[])?;
    writeln!(io::stdout(), "{}", port.display())?;
    eprintln!("That is the console: give it to --port. Leave with Ctrl-C.");
    while !must_stop.load(Ordering::Relaxed) {
        if let Some(status) = qemu.0.try_wait()? {
            ensure!(status.success(), "{} failed ({status})", image.qemu.display());
            break;
        }
        thread::sleep(Duration::from_millis(100));
    }
    Ok(())
}

/// Boots `image`, and returns what its console has printed once that ends with `prompt`.
pub fn console_until(image: &Image, prompt: &str) -> Result<String> {
    let (_qemu, _input, console) = Qemu::on_pipes(image, &[])?;
    let (sender, bytes) = mpsc::channel();
    thread::spawn(move || {
        BufReader::new(console).bytes().map_while(Result::ok).try_for_each(|byte| sender.send(byte))
    });
    let (deadline, mut seen) = (Instant::now() + BOOT_TIME, Vec::new());
    while !seen.ends_with(prompt.as_bytes()) && Instant::now() < deadline {
        let Ok(byte) = bytes.recv_timeout(deadline.saturating_duration_since(Instant::now())) else { break };
        seen.push(byte);
    }
    let seen = String::from_utf8_lossy(&seen).replace('\r', "");
    if seen.ends_with(prompt) { Ok(seen) } else { bail!("{prompt:?} never came:\n{seen}") }
}
