//! Choosing a stack size from evidence: `LD_DEBUG=statistics`, then `install --stack-size`.

use anyhow::{Context, Result, ensure};
use xtask::board::Board;
use xtask::root::{Rootfs, TestRoot};
use xtensa_fdpic::emulator::{Job, Machine};

use super::fixture::{Tool, build_fixture};

const KIB: u32 = 1024;
/// As in tests/tool/stack/build.
const OWN_SIZE: u32 = 64 * KIB;

pub fn is_set_and_measured() -> Result<()> {
    let (tool, root) = (Tool::build()?, Rootfs::project()?);
    root.add(build_fixture("stack")?.path(), "/")?;
    for (option, expected) in [("0", 128 * KIB), ("32K", 32 * KIB)] {
        tool.install(&root.host_path("/")?, &["--stack-size", option])?;
        let mut machine = Machine::boot(&root.usual_image(Board::Dc233c)?, &[])?;
        let (shallow, size) = stack_of(&mut machine, "/default", 10_000)?;
        ensure!(size == expected, "--stack-size {option} gave a stack of {size} bytes");
        ensure!((10_000..11_000).contains(&shallow), "10000 bytes of stack were reported as {shallow}");
        let (deep, _) = stack_of(&mut machine, "/default", 26_000)?;
        ensure!(deep == shallow + 16_000, "16000 bytes more took the mark from {shallow} to {deep}");
        let (_, size) = stack_of(&mut machine, "/own", 50_000)?;
        ensure!(size == OWN_SIZE, "a program that sets its own size got {size} bytes");
    }
    Ok(())
}

/// The high-water mark and the size, when `program` uses this many bytes.
fn stack_of(machine: &mut Machine, program: &str, bytes: u32) -> Result<(u32, u32)> {
    let mut job = Job::new([program, &bytes.to_string()]);
    job.environment.push("LD_DEBUG=statistics".into());
    let output = machine.run(&job)?;
    let text = String::from_utf8(output.stderr)?;
    ensure!(output.status.success(), "{program} failed ({}): {text}", output.status);
    reported_stack(&text)
}

/// Reads the last line of `LD_DEBUG=statistics`.
pub fn reported_stack(text: &str) -> Result<(u32, u32)> {
    let read = || {
        let (mark, rest) = text.rsplit_once("stack high-water mark ")?.1.split_once(" of ")?;
        Some((mark.parse().ok()?, rest.split_once(" bytes")?.0.parse().ok()?))
    };
    read().with_context(|| format!("no high-water mark in:\n{text}"))
}
