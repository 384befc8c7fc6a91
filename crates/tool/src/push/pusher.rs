//! One push after another, of the same files to the same board.

use std::fmt::{self, Display};
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use serde::Serialize;

use super::payload::{Payload, files_of};
use super::reference::Reference;
use super::transfer::{Pushed, Transfer};
use super::watch::Watch;
use crate::add::Addition;
use crate::board::{Board, Environment};
use crate::check;
use crate::link::{Connection, Route, Traffic, quote};
use crate::output::{BAD, GOOD, Output, Plain, Size, count};

#[derive(clap::Args)]
pub struct Manner {
    /// The image that the board runs. A file that would lack a library or a symbol there is not sent
    #[arg(long)]
    image: Option<PathBuf>,
    #[command(flatten)]
    environment: Environment,
    /// Run this shell command on the board after files have changed
    #[arg(long, value_name = "COMMAND")]
    then: Option<String>,
    /// Send programs and libraries as they are, with their symbols
    #[arg(long)]
    no_strip: bool,
    /// Send the files whatever the checks find
    #[arg(long)]
    force: bool,
}

impl Manner {
    pub(crate) fn board(&self, output: &Output) -> Result<Option<Board>> {
        self.image.as_ref().map(|image| Board::open(image, &self.environment, output)).transpose()
    }
}

pub struct Pusher<'a> {
    additions: Vec<Addition>,
    manner: &'a Manner,
    reference: Option<Reference>,
    pub route: Route,
    /// That of ssh is kept, so that a password is typed once.
    connection: Option<Connection>,
    watch: Watch,
    /// What the board is known to have.
    delivered: Vec<Payload>,
}

#[derive(Default, Serialize)]
struct Report {
    /// Only what the files would bring about.
    #[serde(skip_serializing_if = "Option::is_none")]
    check: Option<check::Report>,
    /// Empty if the check's faults stopped the work.
    files: Vec<Pushed>,
    #[serde(flatten)]
    traffic: Traffic,
    /// What the command of `--then` printed.
    #[serde(skip_serializing_if = "Option::is_none")]
    then: Option<String>,
    #[serde(skip)]
    is_refused: bool,
    #[serde(skip)]
    has_failed: bool,
}

impl<'a> Pusher<'a> {
    pub fn new(
        files: &[String],
        manner: &'a Manner,
        board: Option<Board>,
        route: Route,
        output: &Output,
    ) -> Result<Self> {
        let additions = files.iter().map(|text| Addition::parse_for_running_board(text));
        let additions = additions.collect::<Result<Vec<_>>>()?;
        manner.then.iter().try_for_each(|command| quote(command).map(drop))?;
        let (watch, reference) = (Watch::new(&additions), board.map(|board| Reference::new(board, output)));
        Ok(Self { additions, manner, reference, route, connection: None, watch, delivered: Vec::new() })
    }

    pub fn delivered(&self) -> &[Payload] {
        &self.delivered
    }

    pub fn has_news(&mut self) -> bool {
        self.watch.has_news(&self.additions)
    }

    /// For a watch, which outlasts a bad build and a pulled cable.
    pub fn push_again(&mut self, output: &Output) {
        if let Err(error) = self.push(output) {
            output.error(&error);
            output.warn("the files will be sent when one of them changes again");
        }
    }

    /// Prints its report, and returns whether all went well.
    pub fn push(&mut self, output: &Output) -> Result<bool> {
        let payloads = self.read(output)?;
        let check = self.reference.as_ref().map(|it| it.check(&payloads, output)).transpose()?;
        let is_refused = !self.manner.force && check.as_ref().is_some_and(check::Report::has_faults);
        let mut report = Report { check, is_refused, ..Report::default() };
        if !is_refused {
            self.deliver(&payloads, &mut report, output)?;
            self.delivered = payloads;
        }
        output.report(&report)?;
        ensure!(!report.has_failed, "the files are in place, but the command of --then failed");
        Ok(!is_refused)
    }

    fn read(&self, output: &Output) -> Result<Vec<Payload>> {
        let read = |(source, path): (PathBuf, PathBuf)| {
            let payload = Payload::read(&source, &path, !self.manner.no_strip, output)?;
            if !self.manner.force {
                payload.refuse_if_unfit()?;
                // A linker writes the header last.
                let was_elf = self.delivered.iter().any(|old| old.path == payload.path && old.is_elf());
                ensure!(payload.is_elf() || !was_elf, "{} is not a whole ELF file yet", source.display());
            }
            Ok(payload)
        };
        let files = files_of(&self.additions)?;
        ensure!(!files.is_empty(), "there is no file to send");
        files.into_iter().map(read).collect()
    }

    fn deliver(&mut self, payloads: &[Payload], report: &mut Report, output: &Output) -> Result<()> {
        let kept = self.connection.take().take_if(|kept| kept.shell.evaluate("r=").is_ok());
        let before = kept.as_ref().map(|kept| kept.shell.traffic()).unwrap_or_default();
        let mut connection = kept.map_or_else(|| self.route.connect(output), Ok)?;
        let shell = &mut connection.shell;
        report.files = Transfer::new(shell)?.send(payloads, self.manner.force, output)?;
        if let Some(command) = self.manner.then.as_ref().filter(|_| report.files.iter().any(|it| it.changed))
        {
            shell.evaluate(&format!("C={};r=", quote(command)?))?;
            let outcome =
                shell.run("sh -c \"$C\" </dev/null").context("the command of --then did not end")?;
            (report.has_failed, report.then) = (!outcome.succeeded, Some(outcome.text));
        }
        if connection.is_shared() {
            connection.close();
        }
        report.traffic = connection.shell.traffic().since(before);
        self.connection = Some(connection).filter(|connection| !connection.is_shared());
        Ok(())
    }
}

impl Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let with_problems = self.check.as_ref().filter(|check| check.problems().next().is_some());
        with_problems.iter().try_for_each(|check| write!(out, "{check}"))?;
        if self.is_refused {
            return writeln!(
                out,
                "{BAD}Nothing was sent.{BAD:#} Name the library or the program that has what is missing too, give \
                 --library-path, or use --force."
            );
        }
        for Pushed { path, source, size, .. } in self.files.iter().filter(|file| file.changed) {
            let (source, size) = (source.to_string_lossy(), Size(*size as u64));
            writeln!(out, "{GOOD}Sent{GOOD:#} {} from {}: {size}.", Plain(path), Plain(&source))?;
        }
        match self.files.iter().filter(|file| !file.changed).count() {
            0 => {}
            same => writeln!(out, "The board had {} already.", count(same, "file", "files"))?,
        }
        let Traffic { bytes_sent, bytes_received, baud } = self.traffic;
        write!(out, "{bytes_sent} bytes went to the board, and {bytes_received} came back")?;
        let seconds = self.traffic.time_of(bytes_sent + bytes_received).as_secs_f64();
        baud.iter().try_for_each(|baud| write!(out, ": {seconds:.1} s at {baud} baud"))?;
        writeln!(out, ".")?;
        self.then.iter().flat_map(|text| text.lines()).try_for_each(|line| writeln!(out, "{}", Plain(line)))
    }
}
