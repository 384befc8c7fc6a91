//! The two C programs that the tool runs in a guest. They are static, so they work under any loader.

use std::path::PathBuf;
use std::process::Command;

use anyhow::Result;
use xtensa_fdpic::emulator::Machine;
use xtensa_fdpic::provision::cache::{self, Key};

use crate::checkout::project_root;
use crate::{apt, system};

const AGENT_SOURCES: &[&str] =
    &["qemu/agent/main.c", "qemu/agent/jobs.c", "qemu/agent/copy.c", "qemu/agent/agent.h"];
/// Linux 6.5 cannot start a static program that names no stack size.
const AGENT_STACK: &str = "-Wl,-z,stack-size=65536";

pub fn agent() -> Result<PathBuf> {
    compile("agent", &system::toolchain()?.prefix, AGENT_SOURCES, AGENT_STACK)
}

pub fn measure() -> Result<PathBuf> {
    let sources = ["qemu/bench/measure.c", "qemu/bench/clock.h"];
    compile("measure", &system::toolchain()?.prefix, &sources, "-fPIC -D_GNU_SOURCE -Wl,-z,stack-size=32768")
}

/// The host behind a guest's interface, for comparisons with glibc.
pub fn host_machine() -> Result<Machine> {
    Machine::on_host(&compile("agent", "", AGENT_SOURCES, AGENT_STACK)?)
}

fn compile(name: &str, prefix: &str, sources: &[&str], flags: &str) -> Result<PathBuf> {
    let flags = format!("-Os -s -Wall -Wextra -static -no-pie {flags}");
    let folder =
        cache::step(name, &Key::new().text(prefix).text(&flags).files(project_root(), sources)?, |job| {
            apt::ensure(&["build-essential"])?;
            let mut compiler = Command::new(format!("{prefix}gcc"));
            compiler.current_dir(project_root()).args(flags.split(' '));
            job.run(
                compiler
                    .args(sources.iter().filter(|file| file.ends_with(".c")))
                    .arg("-o")
                    .arg(job.out.join(name)),
            )
        })?;
    Ok(folder.join(name))
}

#[cfg(test)]
mod tests {
    use std::io;
    use std::os::unix::process::ExitStatusExt;
    use std::time::Duration;

    use xtensa_fdpic::emulator::Job;

    use super::*;

    #[test]
    fn every_byte_survives_both_ways() {
        let input: Vec<u8> = (0..=255).cycle().take(100_000).collect();
        let (mut stdout, mut stderr) = (Vec::new(), Vec::new());
        let job = Job::new(["sh", "-c", "cat; printf %s \"$0\" >&2; exit 7", "a 'b' \"c\"\n"]);
        let mut machine = host_machine().unwrap();
        let status = machine.stream(&job, io::Cursor::new(input.clone()), &mut stdout, &mut stderr).unwrap();
        assert_eq!((status.code(), stderr.as_slice()), (Some(7), &b"a 'b' \"c\"\n"[..]));
        assert!(stdout == input);
    }

    #[test]
    fn a_signal_and_a_missing_program_leave_the_machine_usable() {
        let mut machine = host_machine().unwrap();
        assert_eq!(machine.run(&Job::new(["sh", "-c", "kill -9 $$"])).unwrap().status.signal(), Some(9));
        assert_eq!(machine.run(&Job::new(["no-such-program"])).unwrap().status.code(), Some(127));
    }

    #[test]
    fn a_job_that_never_stops_printing_times_out() {
        let job = Job { timeout: Some(Duration::from_millis(100)), ..Job::new(["yes"]) };
        let result = host_machine().unwrap().stream(&job, io::empty(), &mut io::sink(), &mut io::sink());
        assert_eq!(result.unwrap_err().to_string(), "timed out");
    }
}
