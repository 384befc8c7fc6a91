//! Runs programs in a guest, through the agent in `qemu/agent`.

use std::ffi::OsString;
use std::io::{self, BufRead, BufReader, PipeReader, Read, Write};
use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::process::{ChildStdin, Command, ExitStatus, Output};
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail};

use super::image::Image;
use super::qemu::{BOOT_TIME, Qemu};

/// Below PIPE_BUF, and in hexadecimal below what the guest's terminal buffers.
const INPUT_CHUNK: usize = 1024;

/// A program to run. Its name is looked up in the `PATH` of `environment`.
#[derive(Clone, Debug)]
pub struct Job {
    pub arguments: Vec<OsString>,
    /// `NAME=VALUE` items.
    pub environment: Vec<String>,
    pub folder: PathBuf,
    /// The user and group to run as; 0 leaves them alone.
    pub user: u32,
    pub timeout: Option<Duration>,
}

impl Job {
    /// A job that runs as root in `/`, with only `PATH` set, for at most a minute.
    pub fn new(arguments: impl IntoIterator<Item = impl Into<OsString>>) -> Self {
        Self {
            arguments: arguments.into_iter().map(Into::into).collect(),
            environment: vec!["PATH=/bin:/sbin:/usr/bin:/usr/sbin".into()],
            folder: "/".into(),
            user: 0,
            timeout: Some(Duration::from_secs(60)),
        }
    }
}

enum Event {
    Line(Vec<u8>),
    /// A job's number and its next input, which is empty at the end.
    Input(u64, Vec<u8>),
    Stopped,
}

/// A running guest. It is killed when dropped, or when the thread that booted it ends.
///
/// Jobs run one after another; what a job leaves running in its process group is killed when it ends. After an
/// error (a hang, a kernel panic) the machine is of no more use.
pub struct Machine {
    _qemu: Qemu,
    to_agent: ChildStdin,
    events: Receiver<Event>,
    event_sender: Sender<Event>,
    jobs_started: u64,
    /// What the kernel and QEMU have printed.
    console: String,
}

impl Machine {
    /// Boots `image`, which must outlive this call only. `qemu_flags` are added to QEMU's command line.
    pub fn boot(image: &Image, qemu_flags: &[&str]) -> Result<Self> {
        Self::start(Qemu::on_pipes(image, qemu_flags)?)
    }

    /// The host itself behind the same interface, given a build of the agent for it.
    pub fn on_host(agent: &Path) -> Result<Self> {
        Self::start(Qemu::piped(&mut Command::new(agent))?)
    }

    fn start((qemu, to_agent, reader): (Qemu, ChildStdin, PipeReader)) -> Result<Self> {
        let (event_sender, events) = mpsc::channel();
        let lines = event_sender.clone();
        thread::spawn(move || {
            let read = BufReader::new(reader).split(b'\n').map_while(Result::ok).map(Event::Line);
            read.chain([Event::Stopped]).try_for_each(|event| lines.send(event))
        });
        let mut machine =
            Self { _qemu: qemu, to_agent, events, event_sender, jobs_started: 0, console: String::new() };
        let deadline = Some(Instant::now() + BOOT_TIME);
        while machine.next_message(deadline).context("the machine did not boot")?.0 != "ready" {}
        Ok(machine)
    }

    /// Runs `job` with no input, and returns the exact bytes that it wrote.
    pub fn run(&mut self, job: &Job) -> Result<Output> {
        let (mut stdout, mut stderr) = (Vec::new(), Vec::new());
        match self.stream(job, io::empty(), &mut stdout, &mut stderr) {
            Ok(status) => Ok(Output { status, stdout, stderr }),
            Err(error) => {
                let so_far = String::from_utf8_lossy(&[stdout, stderr].concat()).into_owned();
                bail!("{error:#}\noutput so far: {so_far:?}")
            }
        }
    }

    /// Runs `job`, passing input and output along as they come.
    pub fn stream(
        &mut self,
        job: &Job,
        input: impl Read + Send + 'static,
        stdout: &mut dyn Write,
        stderr: &mut dyn Write,
    ) -> Result<ExitStatus> {
        self.describe(job)?;
        self.send("run", b"")?;
        let read_more = self.feed(input);
        let deadline = job.timeout.map(|timeout| Instant::now() + timeout);
        loop {
            let (word, data) = self.next_message(deadline)?;
            match word.as_str() {
                "out" => stdout.write_all(&data).and_then(|()| stdout.flush())?,
                "err" => stderr.write_all(&data).and_then(|()| stderr.flush())?,
                "more" => read_more.send(())?,
                "end" => return Ok(ExitStatus::from_raw(String::from_utf8(data)?.parse()?)),
                _ => bail!("the agent said {word} in the middle of a job"),
            }
        }
    }

    /// Empties the kernel's caches. They scatter over RAM, and with no MMU that makes large allocations fail.
    pub fn drop_caches(&mut self) -> Result<()> {
        self.send("tidy", b"")
    }

    fn describe(&mut self, job: &Job) -> Result<()> {
        for argument in &job.arguments {
            self.send("arg", argument.as_encoded_bytes())?;
        }
        for variable in &job.environment {
            self.send("env", variable.as_bytes())?;
        }
        self.send("folder", job.folder.as_os_str().as_encoded_bytes())?;
        self.send("user", job.user.to_string().as_bytes())
    }

    /// Reads `input` in the background: one chunk at once, and one more for each signal on the result.
    fn feed(&mut self, mut input: impl Read + Send + 'static) -> Sender<()> {
        self.jobs_started += 1;
        let (number, events) = (self.jobs_started, self.event_sender.clone());
        let (read_more, requests) = mpsc::channel();
        thread::spawn(move || {
            for () in std::iter::once(()).chain(requests) {
                let mut chunk = vec![0; INPUT_CHUNK];
                let size = input.read(&mut chunk).unwrap_or(0);
                chunk.truncate(size);
                if events.send(Event::Input(number, chunk)).is_err() {
                    break;
                }
            }
        });
        read_more
    }

    fn send(&mut self, word: &str, data: &[u8]) -> Result<()> {
        let line = format!("{word} {}\n", hex::encode(data));
        self.to_agent.write_all(line.as_bytes()).map_err(|_| self.failure("the machine stopped"))
    }

    fn next_message(&mut self, deadline: Option<Instant>) -> Result<(String, Vec<u8>)> {
        loop {
            let wait =
                deadline.map_or(Duration::MAX, |deadline| deadline.saturating_duration_since(Instant::now()));
            // A job that prints for ever always has an event ready.
            let event = if wait.is_zero() { None } else { self.events.recv_timeout(wait).ok() };
            match event {
                Some(Event::Line(line)) => match parse_message(&line) {
                    Some(message) => return Ok(message),
                    None => self.note(&String::from_utf8_lossy(&line))?,
                },
                Some(Event::Input(number, chunk)) if number == self.jobs_started => {
                    self.send(if chunk.is_empty() { "close" } else { "input" }, &chunk)?;
                }
                Some(Event::Input(..)) => {}
                Some(Event::Stopped) => return Err(self.failure("the machine stopped")),
                None => return Err(self.failure("timed out")),
            }
        }
    }

    /// A user's kernel stays as it is after a panic, where ours ends the machine.
    fn note(&mut self, line: &str) -> Result<()> {
        self.console += &format!("\n{}", line.trim_end());
        if line.contains("end Kernel panic") { Err(self.failure("kernel panic")) } else { Ok(()) }
    }

    fn failure(&self, what: &str) -> anyhow::Error {
        let what = if self.console.contains("Kernel panic") { "kernel panic" } else { what };
        anyhow!("{what}{}", self.console)
    }
}

impl Drop for Machine {
    fn drop(&mut self) {
        // On the host, the agent's job would outlive it.
        let _ = self.send("stop", b"");
        thread::sleep(Duration::from_millis(10));
    }
}

fn parse_message(line: &[u8]) -> Option<(String, Vec<u8>)> {
    let (word, digits) = std::str::from_utf8(line).ok()?.strip_prefix('@')?.split_once(' ')?;
    Some((word.into(), hex::decode(digits).ok()?))
}
