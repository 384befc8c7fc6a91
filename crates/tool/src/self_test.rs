//! `self-test`: runs the loader's test of the chip on a board that need not have the loader.

use std::fmt::{self, Display};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result};
use serde::Serialize;

use crate::carried::LOADER;
use crate::link::{Port, Route};
use crate::loader::{self, Loader};
use crate::output::{Output, Plain};
use crate::push::{Payload, Transfer};

const EXAMPLES: &str = "\
Examples:
  xtensa-fdpic self-test --port /dev/ttyUSB0

The loader is sent to the board's RAM, run once and removed. Nothing in flash is changed.
The exit status is 1 if the test finds the board unfit, or does not run to its end.";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Options {
    #[command(flatten)]
    port: Port,
    /// The loader to test [default: the tool's]
    #[arg(long, value_name = "FILE", env = loader::VARIABLE)]
    loader: Option<PathBuf>,
}

#[derive(Serialize)]
struct Report {
    kernel: String,
    /// What the test printed.
    lines: Vec<String>,
    passed: bool,
}

pub fn run(options: &Options, output: &Output) -> Result<ExitCode> {
    let mut loader = Loader::find(options.loader.as_deref(), output)?;
    loader.state_kernels_stack()?;
    let mut connection = Route::to_port(&options.port.port, &options.port.serial).connect(output)?;
    let shell = &mut connection.shell;
    let path = format!("{}/xtensa-fdpic-self-test", shell.folder_in_ram()?);
    let payload = Payload::new(LOADER.name.as_ref(), path.as_ref(), loader.contents, 0o700)?;
    Transfer::new(shell)?.send(&[payload], false, output)?;

    let kernel = shell.run("uname -r||cat /proc/version")?.text;
    shell.remove_in_the_end(&path)?;
    let outcome = shell.run(&format!("{path} --self-test </dev/null"));
    let outcome = outcome.with_context(|| format!("the test did not end on Linux {}", Plain(&kernel)))?;
    drop(connection);
    let passed = outcome.succeeded && outcome.text.contains("verdict: ");
    output.report(&Report { kernel, lines: outcome.text.lines().map(Into::into).collect(), passed })?;
    Ok(if passed { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

impl Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        if !self.lines.iter().any(|line| line.starts_with("kernel: ")) {
            writeln!(out, "kernel: {}", Plain(&self.kernel))?;
        }
        self.lines.iter().try_for_each(|line| writeln!(out, "{}", Plain(line)))?;
        if !self.lines.iter().any(|line| line.starts_with("verdict: ")) {
            writeln!(out, "The test ended without a verdict.")?;
        }
        writeln!(out, "Please paste these lines into the issue form \"Self-test report\".")
    }
}
