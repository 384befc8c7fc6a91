//! Runs the guest's measuring program, `qemu/bench/measure.c`.

use std::time::Duration;

use anyhow::{Context, Result, ensure};

use crate::emulator::{Image, Job, Machine};

pub const MEASURE: &str = "/bench/measure";

/// With instructions counted. Linux 6.5 finds no partitions at the fastest rate, so a slower one is tried next.
pub(super) fn boot(image: &Image, flags: &[&str]) -> Result<Machine> {
    let at = |rate| Machine::boot(image, &[&["-icount", rate], flags].concat());
    at("shift=0").or_else(|_| at("shift=2"))
}

/// What a command prints: one number or more.
pub fn numbers(machine: &mut Machine, command: &str) -> Result<Vec<f64>> {
    let output = machine.run(&job(command)?)?;
    let errors = String::from_utf8_lossy(&output.stderr);
    ensure!(output.status.success(), "`{command}` failed ({}): {errors}", output.status);
    Ok(String::from_utf8(output.stdout)?.trim().split(' ').map(str::parse).collect::<Result<_, _>>()?)
}

/// Only the variables before the command are set.
pub fn job(command: &str) -> Result<Job> {
    let mut words = shlex::split(command).with_context(|| format!("cannot split `{command}` into words"))?;
    let variables = words.iter().take_while(|word| word.contains('=')).count();
    let environment = words.drain(..variables).collect();
    ensure!(!words.is_empty(), "`{command}` names no program");
    // The shell looks in its folder for what `[` may match, which takes long in flash.
    Ok(Job { environment, folder: "/tmp".into(), timeout: Some(Duration::from_secs(600)), ..Job::new(words) })
}
