//! Start plans in the guest: the real loader follows them, and leaves them when a running board changes.

use anyhow::{Result, ensure};
use xtask::board::{Board, FileSystem};
use xtask::root::{Rootfs, TestRoot};
use xtensa_fdpic::emulator::{Job, Machine};

use super::fixture::{Tool, build_fixture, succeed};
use crate::guest::System;

const FOLLOWED: &str = "followed for /main";

/// Runs a program with one more variable. It must print `answer`, and `LD_DEBUG=plan` must end in `verdict`.
fn expect(machine: &mut Machine, words: &[&str], variable: &str, answer: &str, verdict: &str) -> Result<()> {
    let mut job = Job::new(words);
    job.environment.extend(["LD_DEBUG=plan".into(), variable.into()]);
    let output = machine.run(&job)?;
    let (printed, traced) = (String::from_utf8(output.stdout)?, String::from_utf8(output.stderr)?);
    ensure!(
        printed.trim_end() == answer && traced.ends_with(&format!(": plan: {verdict}\n")),
        "{words:?} with {variable} should print {answer} and `{verdict}`, but printed:\n{printed}{traced}"
    );
    Ok(())
}

/// With each linker's files, as they are and packed.
pub fn are_followed(system: System) -> Result<()> {
    let (tool, root) = (Tool::build()?, system.root()?);
    for (board, arguments) in [(Board::Dc233c, &[][..]), (Board::Esp32s3, &["--pack", "--fast-constants"])] {
        tool.install(&root.host_path("/")?, arguments)?;
        let mut machine = Machine::boot(&root.usual_image(board)?, &[])?;
        for variable in ["LD_BIND_NOW=", "LD_BIND_NOW=1"] {
            let words = ["/bin/busybox", "sh", "-c", "echo planned-$((3 + 4))"];
            expect(&mut machine, &words, variable, "planned-7", "followed for /bin/busybox")?;
        }
    }
    Ok(())
}

pub fn are_left_when_files_change() -> Result<()> {
    let (tool, root, fixture) = (Tool::build()?, Rootfs::project()?, build_fixture("plans")?);
    for (name, path) in
        [("main", "/main"), ("libanswer.so", "/usr/lib/libanswer.so"), ("other.so", "/opt/libanswer.so")]
    {
        root.add(&fixture.path().join(name), path)?;
    }
    let size = |path: &str| root.status(path.as_ref()).map(|status| status.size);
    ensure!(size("/usr/lib/libanswer.so")? == size("/opt/libanswer.so")?, "the two builds differ in size");
    tool.install(&root.host_path("/")?, &[])?;
    let machine = &mut Machine::boot(&root.board_image(Board::Dc233c, FileSystem::Ramfs)?, &[])?;

    let (other, preloaded) =
        ("not followed: /main has LD_LIBRARY_PATH set", "not followed: /opt/libanswer.so is preloaded");
    expect(machine, &["/main"], "LD_LIBRARY_PATH=/opt", "4", other)?;
    expect(machine, &["/main"], "LD_PRELOAD=/opt/libanswer.so", "4", preloaded)?;
    let changes = [
        (":", "1", FOLLOWED),
        ("echo /opt/libanswer.so > /etc/ld.so.preload", "4", preloaded),
        ("rm /etc/ld.so.preload", "1", FOLLOWED),
        ("ln -s /opt/libanswer.so /lib/", "4", "not followed: /lib/libanswer.so is not as planned"),
        ("rm /lib/libanswer.so", "1", FOLLOWED),
        ("mv /opt/libanswer.so /usr/lib/", "4", "not followed: /usr/lib/libanswer.so is not as planned"),
    ];
    for (change, answer, verdict) in changes {
        succeed(machine, &Job::new(["/bin/sh", "-c", change]))?;
        expect(machine, &["/main"], "LD_BIND_NOW=", answer, verdict)?;
    }
    Ok(())
}
