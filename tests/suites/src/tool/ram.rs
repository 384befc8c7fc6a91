//! The RAM that `list` predicts, against the fall in MemFree that the benchmark's method measures.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use rayon::prelude::*;
use serde_json::Value;
use xtask::board::{Board, FileSystem};
use xtask::root::TestRoot;
use xtask::system;
use xtensa_fdpic::emulator::Machine;
use xtensa_fdpic::process;

use super::fixture::{Tool, build_fixture_with, job_in, succeed, test_on};
use crate::guest::System;
use crate::session::Session;

const TOLERANCE_PERCENT: f64 = 5.0;
/// Counting instructions makes the figures repeat. 16 processes need more than the board's usual RAM.
const QEMU_FLAGS: [&str; 4] = ["-icount", "shift=0", "-m", "48M"];
/// As in qemu/bench/measure.c.
const PROCESSES: f64 = 16.0;
const FOLDER: &str = "/bench";
/// Each prints a byte and then waits.
const OWN_PROGRAMS: [&[&str]; 6] = [
    &["/bench/hello", "wait"],
    &["/bench/fixed", "wait"],
    &["/bench/large", "wait"],
    &["/bench/many", "wait"],
    &["/bench/cxx", "wait"],
    &["/bin/cat", "/bench/byte", "-"],
];
const REFERENCE_PROGRAMS: [&[&str]; 2] = [&["/bench/hello", "wait"], &["/bench/eight", "wait"]];

struct Setting {
    name: &'static str,
    system: System,
    stack_size: &'static str,
    is_packed: bool,
    file_system: FileSystem,
}

const PLAIN: Setting = Setting {
    name: "plain",
    system: System::Project,
    stack_size: "0",
    is_packed: false,
    file_system: FileSystem::Romfs,
};
/// With a small stack, an error in the rest weighs more.
const SMALL: Setting = Setting { name: "small-stack", stack_size: "16K", is_packed: true, ..PLAIN };
const SETTINGS: [Setting; 4] = [
    PLAIN,
    SMALL,
    Setting { name: "text-in-ram", file_system: FileSystem::Compressed, ..SMALL },
    Setting { name: "reference", system: System::Reference, ..SMALL },
];

pub fn check(session: &Session) -> Result<()> {
    let name = |setting: &Setting| format!("tool/ram/{}", setting.name);
    if SETTINGS.iter().any(|setting| session.wants(&name(setting))) {
        let fixture = build_fixture_with(&system::cxx_toolchain()?, "ram")?;
        for setting in &SETTINGS {
            test_on(session, &name(setting), setting.system, || {
                setting.compare(fixture.path(), session.is_verbose())
            });
        }
    }
    Ok(())
}

impl Setting {
    fn compare(&self, fixture: &Path, prints_figures: bool) -> Result<()> {
        let (tool, root) = (Tool::build()?, self.system.root()?);
        let programs: &[&[&str]] = if self.system == System::Project {
            root.add(fixture, FOLDER)?;
            root.add_cxx_library()?;
            &OWN_PROGRAMS
        } else {
            root.add(&fixture.join("measure"), "/bench/measure")?;
            &REFERENCE_PROGRAMS
        };
        let folder = root.host_path("/")?;
        tool.install(&folder, &["--stack-size", self.stack_size])?;
        if self.is_packed {
            process::output(tool.command("pack").arg(&folder))?;
        }
        let image = root.board_image(Board::Dc233c, self.file_system)?;

        let measure = |command: &&[&str]| {
            let mut arguments = vec![command[0], "--library-path", FOLDER];
            arguments.extend((self.file_system == FileSystem::Compressed).then_some("--text-in-ram"));
            let report = tool.json("list", &folder, &arguments)?;
            let job = job_in(FOLDER, &[&["./measure", "ram"], *command].concat());
            let measured = succeed(&mut Machine::boot(&image, &QEMU_FLAGS)?, &job)?;
            compare(command[0], &report, &measured, prints_figures)
        };
        programs.par_iter().map(measure).collect::<Vec<_>>().into_iter().collect()
    }
}

/// `report` is that of `list`, and `measured` what `measure ram` has printed.
pub fn compare(program: &str, report: &Value, measured: &str, prints_figures: bool) -> Result<()> {
    let figure = |name| report["process"][name].as_f64().with_context(|| format!("list said {report:#}"));
    let predicted = figure("ram")? + figure("shared_ram")? / PROCESSES;
    let measured: f64 = measured.trim().parse()?;
    let error = (predicted / measured - 1.0) * 100.0;
    let line = format!("{program}: predicted {predicted}, measured {measured}: {error:+.1}%");
    if prints_figures {
        println!("     {line}");
    }
    ensure!(error.abs() <= TOLERANCE_PERCENT, "{line}");
    Ok(())
}
