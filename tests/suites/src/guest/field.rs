//! The cases that come prebuilt in the reference roots. Each line of `/cases/index` there is
//! `GROUP NAME [VARIABLE=VALUE]`, and a case passes if it prints `CASE-OK` and exits with 0.

use std::fs;

use anyhow::{Result, bail, ensure};
use rayon::prelude::*;
use xtask::root::TestRoot;
use xtensa_fdpic::emulator::Image;
use xtensa_fdpic::emulator::{Job, Machine};

use super::System;
use crate::session::Session;

/// The kernel frees closed files a timer tick late, and a case reads `MemFree` without waiting. This gives a tick
/// 2.5 million instructions, about as on a board; left to a fast host, one holds enough files to look like a leak.
const USUAL_CLOCK: &str = "shift=4";
/// A preemptible kernel frees some things only every five seconds, so those have to pass quickly too.
const FAST_CLOCK: &str = "shift=9";

pub fn run(session: &Session) -> Result<()> {
    for system in [System::Reference, System::ReferenceOld] {
        let prefix = format!("field/{}", system.name());
        match system.why_absent() {
            Some(reason) if session.wants(&prefix) => session.skip(&prefix, &reason),
            Some(_) => {}
            None => run_root(session, system, &prefix)?,
        }
    }
    Ok(())
}

fn run_root(session: &Session, system: System, prefix: &str) -> Result<()> {
    let root = system.root()?;
    let mut tests = Vec::new();
    for line in fs::read_to_string(root.host_path("/cases/index")?)?.lines() {
        let words: Vec<&str> = line.split_whitespace().collect();
        let [group, name, variables @ ..] = words.as_slice() else {
            bail!("/cases/index has a line {line:?}")
        };
        let mut job = Job { folder: format!("/cases/{name}").into(), ..Job::new(["./main"]) };
        job.environment.push(format!("LD_LIBRARY_PATH=/cases/{name}"));
        job.environment.extend(variables.iter().map(ToString::to_string));
        tests.push((format!("{prefix}/{group}/{name}"), job));
    }
    tests.retain(|(test, _)| session.wants(test));
    if !tests.is_empty() {
        root.use_loader(session.loader()?)?;
        let image = root.usual_image(session.board)?.strict();
        xtask::system::prepare(session.board)?;
        let clock = if session.board.has_two_buses() { FAST_CLOCK } else { USUAL_CLOCK };
        tests.par_iter().for_each(|(test, job)| session.record(test, run_case(&image, clock, job)));
    }
    Ok(())
}

fn run_case(image: &Image, clock: &str, job: &Job) -> Result<()> {
    let output = Machine::boot(image, &["-icount", clock])?.run(job)?;
    let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    ensure!(output.status.success() && text.contains("CASE-OK"), "{}\n{text}", output.status);
    Ok(())
}
