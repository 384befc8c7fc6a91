//! `monitor`: a terminal for the board's console, which explains crash reports and gives way to our other commands.

use std::fs;
use std::io::{self, IsTerminal, Write};
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::mpsc::Receiver;
use std::time::Duration;

use anyhow::{Context, Result};
use crossterm::terminal;

use crate::atomic;
use crate::link::{Line, Listener, Port, Route, read_aside};
use crate::output::Output;
use crate::push::{Manner, Pusher, root_with};
use crate::rootfs::Rootfs;
use crate::symbolize::{self, Collector};

const EXAMPLES: &str = "\
Examples:
  xtensa-fdpic monitor --port /dev/ttyUSB0 --image new/ --debug-dir symbols
  xtensa-fdpic monitor --port /dev/ttyUSB0 --watch app plugin.so

Leave with Ctrl-]. Start a program with LD_DEBUG=crash to have its crash explained.
`push`, `self-test` and `debug --port` can use the port while this is open.";

/// Ctrl-]
const LEAVE: u8 = 0x1d;
const BETWEEN_LOOKS: Duration = Duration::from_millis(15);

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Options {
    #[command(flatten)]
    port: Port,
    /// Push these files now, and each time that they change
    #[arg(long, short, value_name = "FILE[:PATH]", num_args = 1..)]
    watch: Vec<String>,
    /// A folder of files with symbols. Those of the watched files, and this one, are searched anyway
    #[arg(long, value_name = "DIR")]
    debug_dir: Vec<PathBuf>,
    #[command(flatten)]
    manner: Manner,
}

struct Monitor<'a> {
    options: &'a Options,
    output: &'a Output,
    root: Rootfs,
    pusher: Option<Pusher<'a>>,
    collector: Collector,
}

/// While one is held, each key goes to the board as it is typed.
struct RawKeys;

impl RawKeys {
    fn new() -> Result<Option<Self>> {
        let enable = || terminal::enable_raw_mode().map(|()| Self).context("cannot take over the terminal");
        io::stdin().is_terminal().then(enable).transpose()
    }
}

impl Drop for RawKeys {
    fn drop(&mut self) {
        let _ = terminal::disable_raw_mode();
    }
}

pub fn run(options: &Options, output: &Output) -> Result<ExitCode> {
    let Options { port: Port { port, serial }, watch, manner, .. } = options;
    for folder in &options.debug_dir {
        fs::read_dir(folder).with_context(|| format!("cannot read {}", folder.display()))?;
    }
    let board = manner.board(output)?;
    let root = board.as_ref().map_or_else(Rootfs::temporary, |board| Ok(board.root.clone()))?.copy()?;
    let mut listener = Listener::new(port)?;
    let mut pusher = None;
    if !watch.is_empty() {
        let pusher = pusher.insert(Pusher::new(watch, manner, board, Route::to_port(port, serial), output)?);
        pusher.push(output)?;
        pusher.route.stop_asking();
    }
    let mut monitor = Monitor { options, output, root, pusher, collector: Collector::default() };
    let (keys, mut kept) = (read_aside(io::stdin()), None);
    let mut greeting =
        Some(format!("This is {}. Press Enter for a prompt, and leave with Ctrl-].", port.display()));
    loop {
        let overheard = listener.come_back();
        let mut line = kept.take().map_or_else(|| Line::serial(port, serial.baud), Ok)?;
        greeting.take().iter().for_each(|greeting| eprintln!("{greeting}"));
        monitor.show(&overheard, &mut None)?;
        let pause = monitor.attend(&mut line, &keys, &listener)?;
        // Windows lets one program open a port. Elsewhere, what comes between two turns would be lost if none had it.
        kept = Some(line).filter(|_| cfg!(unix));
        listener.give_way();
        match (pause, &mut monitor.pusher) {
            (Pause::ForGood, _) => {
                return writeln!(io::stdout()).map(|()| ExitCode::SUCCESS).map_err(Into::into);
            }
            (Pause::ToPush, Some(pusher)) => pusher.push_again(output),
            _ => {}
        }
    }
}

enum Pause {
    ForGood,
    ToPush,
    ForAnother,
}

impl Monitor<'_> {
    fn attend(&mut self, line: &mut Line, keys: &Receiver<Vec<u8>>, listener: &Listener) -> Result<Pause> {
        let mut raw = RawKeys::new()?;
        loop {
            line.listen(BETWEEN_LOOKS)?;
            self.show(&line.take(), &mut raw)?;
            for typed in keys.try_iter() {
                line.send(typed.split(|key| *key == LEAVE).next().unwrap_or_default())?;
                if typed.contains(&LEAVE) {
                    return Ok(Pause::ForGood);
                }
            }
            if listener.is_in_the_way() {
                return Ok(Pause::ForAnother);
            }
            if self.pusher.as_mut().is_some_and(Pusher::has_news) {
                return Ok(Pause::ToPush);
            }
        }
    }

    /// Each byte is shown as it came, and each report is followed by its explanation.
    fn show(&mut self, bytes: &[u8], raw: &mut Option<RawKeys>) -> Result<()> {
        for piece in bytes.split_inclusive(|byte| *byte == b'\n') {
            // A Windows console takes only UTF-8.
            let text = String::from_utf8_lossy(piece);
            let shown = if cfg!(windows) { text.as_bytes() } else { piece };
            io::stdout().write_all(shown).and_then(|()| io::stdout().flush()).context("cannot write")?;
            for report in Vec::from_iter(piece.iter().filter_map(|byte| self.collector.take(*byte))) {
                let was_raw = raw.take().is_some();
                self.explain(&report).unwrap_or_else(|error| self.output.warn(format_args!("{error:#}")));
                if was_raw {
                    *raw = RawKeys::new()?;
                }
            }
        }
        Ok(())
    }

    fn explain(&self, report: &[u8]) -> Result<()> {
        let pushed = self.pusher.as_ref().map_or(&[][..], Pusher::delivered);
        let mut folders = self.options.debug_dir.clone();
        for folder in pushed.iter().map(|file| atomic::folder_of(&file.source)).chain([".".as_ref()]) {
            if !folders.iter().any(|known| known == folder) {
                folders.push(folder.into());
            }
        }
        symbolize::explain_text(report, &root_with(&self.root, pushed)?, &folders, self.output)
    }
}
