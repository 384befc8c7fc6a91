//! The part of the `gdb` suite that tests `LD_DEBUG=crash`, and `xtensa-fdpic symbolize` on what it prints.

use std::fs;
use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};

use super::guest::System;
use anyhow::{Context, Result, ensure};
use serde::Deserialize;
use xtask::checkout::project_root;
use xtensa_fdpic::emulator::{Job, Machine};
use xtensa_fdpic::process;

use super::fixture::build_program;
use super::transcript;
use crate::session::Session;
use crate::tool::fixture::Tool;

const CASES: &str = "tests/gdb/crash/cases.toml";
const LEVELS: [&str; 2] = ["O0", "O2"];

#[derive(Deserialize)]
struct Cases {
    case: Vec<Case>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
struct Case {
    /// The argument of `crasher`.
    name: String,
    /// Patterns for lines of the report, in order. If there are none, there must be no report.
    report: String,
    /// The same for what `symbolize` makes of it.
    #[serde(default)]
    symbolized: String,
    /// Not for users' images, whose libc and kernel may differ.
    #[serde(default)]
    needs_project: bool,
}

pub fn run(session: &Session, images: &[(String, PathBuf)]) {
    for level in LEVELS {
        session.test(&format!("gdb/crash/{level}"), || crashes_are_explained(session, level, None));
    }
    for (name, path) in images {
        session.test(&format!("gdb/crash/image/{name}"), || crashes_are_explained(session, "O2", Some(path)));
    }
}

fn crashes_are_explained(session: &Session, level: &str, image: Option<&Path>) -> Result<()> {
    let Cases { case: cases } =
        toml::from_str(&fs::read_to_string(project_root().join(CASES))?).context(CASES)?;
    let (tool, folder, loader) = (Tool::build()?, tempfile::tempdir()?, session.loader()?);
    let system = match image {
        Some(image) => System::users(image, loader)?,
        None => System::project(session.board, session.board.usual_file_system(), loader)?,
    };
    let symbols = folder.path().join("symbols");
    system.root().add(&build_program(level)?.join("root"), "/")?;
    system.root().add(&xtask::loader::crash_library()?, "/lib/libxtensa-fdpic-crash.so")?;
    system.change_folder(|top| {
        process::output(tool.command("pack").arg(top).arg("--debug-dir").arg(&symbols)).map(drop)
    })?;
    let image = match &system {
        System::Users(own) => own.image_with_agent()?,
        project => project.image(b"")?,
    };
    let image = image.strict();
    let mut machine = Machine::boot(&image, &[])?;
    // `symbolize` is given the very flash that runs, if that has a form that it reads, and else the folder.
    let root = if session.board.has_two_buses() { image.path() } else { system.root().path() };

    let is_project = matches!(system, System::Project(..));
    let mut failures = Vec::new();
    for case in cases.iter().filter(|case| is_project || !case.needs_project) {
        let mut job = Job::new(["/app/crasher", &case.name]);
        let plain = machine.run(&job)?;
        job.environment.push("LD_DEBUG=crash".into());
        let reported = machine.run(&job)?;
        let report = String::from_utf8_lossy(&reported.stderr);
        let check = || {
            ensure!(plain.stderr.is_empty(), "there is a report without LD_DEBUG");
            ensure!(
                reported.status == plain.status,
                "it ends with {}, not {}",
                reported.status,
                plain.status
            );
            ensure!(
                plain.status.signal().is_some() != case.report.is_empty(),
                "it ends with {}",
                plain.status
            );
            ensure!(report.is_empty() == case.report.is_empty(), "a report is missing, or too much");
            transcript::compare(&case.report, &report)?;
            if !case.symbolized.is_empty() {
                let log = folder.path().join("console.log");
                fs::write(&log, report.replace('\n', "\r\n[ 3.14] wlan0: up\r\n[12:00:01] "))?;
                let mut symbolize = tool.command("symbolize");
                let text = process::output(symbolize.arg(root).arg(&log).arg("--debug-dir").arg(&symbols))?;
                transcript::compare(&case.symbolized, &text).with_context(|| text)?;
            }
            Ok(())
        };
        failures.extend(check().err().map(|error| format!("{}: {error:#}\n{report}", case.name)));
    }
    ensure!(failures.is_empty(), "{}", failures.concat());
    Ok(())
}
