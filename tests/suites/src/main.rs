//! `cargo xtask test`: every suite, and which of them run.

mod cable;
mod debug;
mod example;
mod guest;
mod host;
#[cfg(test)]
mod manual;
mod package;
mod release;
mod released;
mod session;
mod skips;
mod tool;

use std::process::ExitCode;
use std::time::Instant;

use anyhow::{Result, anyhow};
use clap::Parser;
use xtask::board::Board;

use session::{Options, Session};

#[derive(Parser)]
#[command(bin_name = "cargo xtask")]
enum Task {
    /// Run the host and guest tests
    Test(Options),
    /// Rewrite a test file's relocations
    EditElf(guest::edit::Options),
}

/// A suite names its tests `SUITE/...`, asks [`Session::wants`] about each, and records the results.
/// An error that it returns counts as one failure.
struct Suite(&'static str, Place, fn(&Session) -> Result<()>);

/// These take turns in cargo's target folder.
const WITH_CARGO: &[Suite] = &[
    Suite("host", Place::Host, host::cargo_tests),
    Suite("package", Place::Only(Board::Dc233c), package::check),
    Suite("released", Place::Only(Board::Dc233c), released::check),
    Suite("pack", Place::Only(Board::Dc233c), tool::pack::check),
    Suite("relocate", Place::Only(Board::Dc233c), tool::relocate::check),
    Suite("tool", Place::Only(Board::Dc233c), tool::check),
    Suite("cable", Place::Only(Board::Esp32s3), cable::check),
];
const OTHERS: &[Suite] = &[
    Suite("gdb", Place::EachBoard, debug::sessions::run),
    Suite("example", Place::EachBoard, example::test),
    Suite("glibc", Place::Host, guest::cases_on_glibc),
    Suite("guest", Place::EachBoard, guest::cases_in_guest),
    Suite("fast", Place::Only(Board::Esp32s3), guest::cases_with_fast_constants),
    Suite("runner", Place::EachBoard, guest::runner::check),
    Suite("busybox", Place::EachBoard, guest::busybox::compare),
    Suite("field", Place::EachBoard, guest::field::run),
    Suite("likeness", Place::Only(Board::Esp32s3), guest::likeness::check),
    Suite("image", Place::Only(Board::Esp32s3), guest::images::check),
];
/// The lanes run side by side, since one suite alone often leaves a core idle.
const LANES: [&[Suite]; 2] = [WITH_CARGO, OTHERS];
const USUAL_BOARDS: [Board; 2] = [Board::Dc233c, Board::Esp32s3];

#[derive(PartialEq)]
enum Place {
    Host,
    EachBoard,
    Only(Board),
}

fn suites() -> impl Iterator<Item = &'static Suite> {
    LANES.into_iter().flatten()
}

impl Options {
    fn includes(&self, Suite(name, place, _): &Suite) -> bool {
        let first_word = self.filter.as_deref().and_then(|filter| filter.split('/').next());
        if let Some(named) = first_word.filter(|word| suites().any(|suite| suite.0 == *word)) {
            return named == *name;
        }
        if self.stock || self.glibc {
            return (self.stock && *name == "guest") || (self.glibc && *name == "glibc");
        }
        if *place == Place::Host { !self.guest_only && self.board.is_none() } else { !self.host_only }
    }

    /// The boards to run a suite on. One on the host is given a board too, and has no use for it.
    fn boards(&self, place: &Place) -> Vec<Board> {
        let boards = self.board.map_or(USUAL_BOARDS.into(), |board| vec![board]).into_iter();
        match place {
            Place::Host => vec![Board::default()],
            Place::EachBoard => boards.collect(),
            Place::Only(only) => boards.filter(|board| board == only).collect(),
        }
    }
}

fn run(session: &Session, Suite(name, _, check): &Suite) {
    let (before, started) = (session.counts(), Instant::now());
    if let Err(error) = check(session) {
        session.record(name, Err(error));
    }
    let [passed, failed, skipped] = [0, 1, 2].map(|kind| session.counts()[kind] - before[kind]);
    if passed + failed + skipped > 0 {
        let seconds = started.elapsed().as_secs();
        println!(
            "{}: passed {passed}, failed {failed}, skipped {skipped}, in {seconds} s",
            session.title(name)
        );
    }
}

fn run_lane<'a>(options: &'a Options, lane: &[Suite]) -> Result<Session<'a>> {
    let mut session = Session::new(options);
    rayon::ThreadPoolBuilder::new().build()?.install(|| {
        for suite in lane.iter().filter(|suite| options.includes(suite)) {
            for board in options.boards(&suite.1) {
                session.board = board;
                run(&session, suite);
            }
        }
    });
    Ok(session)
}

fn test(options: &Options) -> Result<ExitCode> {
    if options.filter.is_none() && suites().all(|suite| options.includes(suite)) {
        xtask::system::build_all();
    }
    let [first, second] = LANES.map(|lane| move || run_lane(options, lane));
    let (first, second) = xtask::system::side_by_side(first, second);
    let mut sessions = [first?, second?];
    if sessions.iter().all(|session| session.counts() == [0; 3]) {
        sessions[0].board = Board::default();
        sessions[0].record("filter", Err(anyhow!("no test matches")));
    }
    for test in sessions.iter().flat_map(Session::failures) {
        println!("failed: {test}");
    }
    let total = |kind: usize| sessions.iter().map(|session| session.counts()[kind]).sum::<usize>();
    let [passed, failed, skipped] = [0, 1, 2].map(total);
    println!("{passed} passed, {failed} failed, {skipped} skipped");
    Ok(if failed == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

fn main() -> ExitCode {
    let result = match Task::parse() {
        Task::Test(options) => test(&options),
        Task::EditElf(options) => guest::edit::edit(&options).map(|()| ExitCode::SUCCESS),
    };
    result.unwrap_or_else(|error| {
        eprintln!("error: {error:#}");
        ExitCode::FAILURE
    })
}
