//! Tests of the machine itself, on which every other guest result rests. Those here run under the stock loader.

use std::fs;
use std::io::{self, Cursor};
use std::time::Duration;

use anyhow::{Result, ensure};
use clap::ValueEnum;
use xtask::board::{Board, FileSystem};
use xtask::root::{Rootfs, TestRoot};
use xtensa_fdpic::emulator::{Job, Machine};

use crate::session::Session;

type Check = fn(&mut Machine) -> Result<()>;

pub fn check(session: &Session) -> Result<()> {
    let checks: [(&str, Check); 3] =
        [("runner/exact-bytes", exact_bytes), ("runner/hang", hang), ("runner/kernel-panic", kernel_panic)];
    for (test, check) in checks.into_iter().filter(|(test, _)| session.wants(test)) {
        let mut machine = Machine::boot(&Rootfs::project()?.usual_image(session.board)?, &[])?;
        session.record(test, check(&mut machine));
    }
    for &file_system in FileSystem::value_variants() {
        let test = format!("runner/files-intact/{file_system:?}").to_lowercase();
        if session.wants(&test) {
            session.record(&test, files_intact(session.board, file_system));
        }
    }
    if session.board.has_two_buses() {
        super::watch::on_our_board(session);
    }
    Ok(())
}

fn files_intact(board: Board, file_system: FileSystem) -> Result<()> {
    const SIZES: [usize; 6] = [0, 1, 4095, 4096, 4097, 8192];
    let contents = |size| (1..=251).cycle().take(size).collect::<Vec<u8>>();
    let root = Rootfs::project()?;
    for size in SIZES {
        fs::write(root.host_path(size.to_string())?, contents(size))?;
    }
    let mut machine = Machine::boot(&root.board_image(board, file_system)?, &[])?;
    for size in SIZES {
        machine.drop_caches()?;
        let output = machine.run(&Job::new(["cat", &size.to_string()]))?;
        ensure!(output.status.success(), "cat failed: {}", output.stderr.escape_ascii());
        ensure!(output.stdout == contents(size), "a file of {size} bytes differs");
    }
    Ok(())
}

fn exact_bytes(machine: &mut Machine) -> Result<()> {
    const ARGUMENT: &str = "two  words, 'both' \"quotes\" and\na line";
    let input: Vec<u8> = (0..=255).cycle().take(20_000).collect();
    let (mut stdout, mut stderr) = (Vec::new(), Vec::new());
    let job = Job::new(["sh", "-c", "cat; printf %s \"$0\" >&2; exit 7", ARGUMENT]);
    let status = machine.stream(&job, Cursor::new(input.clone()), &mut stdout, &mut stderr)?;
    ensure!(stdout == input, "{} bytes came back, and they differ", stdout.len());
    ensure!(stderr == ARGUMENT.as_bytes(), "the argument arrived as {}", stderr.escape_ascii());
    ensure!(status.code() == Some(7), "{status}");
    Ok(())
}

fn hang(machine: &mut Machine) -> Result<()> {
    let job = Job { timeout: Some(Duration::from_millis(500)), ..Job::new(["sleep", "1000"]) };
    expect_failure(machine, &job, "timed out")
}

fn kernel_panic(machine: &mut Machine) -> Result<()> {
    // Out of memory, with no process that it may kill, the kernel panics.
    let script = "echo -1000 > /proc/self/oom_score_adj; dd if=/dev/zero of=/tmp/all";
    expect_failure(machine, &Job::new(["sh", "-c", script]), "kernel panic")
}

fn expect_failure(machine: &mut Machine, job: &Job, cause: &str) -> Result<()> {
    let result = machine.stream(job, io::empty(), &mut io::sink(), &mut io::sink());
    ensure!(result.as_ref().is_err_and(|error| error.to_string().starts_with(cause)), "got {result:?}");
    Ok(())
}
