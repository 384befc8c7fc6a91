//! What `run` watches for on the ESP32-S3: stores to flash, stack overflows, and the use of stacks.

use std::ffi::OsStr;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Result, ensure};
use rayon::prelude::*;
use tempfile::TempDir;
use xtask::board::Board;
use xtask::checkout::project_root;
use xtask::system;
use xtensa_fdpic::atomic;
use xtensa_fdpic::provision::cache::{self, Key};
use xtensa_fdpic::provision::programs::QEMU;
use xtensa_fdpic::stack::measurement::{Measurement, Use};

use super::pattern;
use crate::session::{Session, xtask};

/// As tests/tool/faults/build gives `dip-own`, and as the roots give the others.
const OWN_SIZE: u32 = 24576;
const DEFAULT_SIZE: u32 = 16384;

/// A name, a script, and the error that it ends in.
type Stop = (&'static str, &'static str, &'static str);

/// These rest on the kernel or on libc, so they are tried on users' images too.
const ON_ANY_SYSTEM: [Stop; 3] = [
    (
        "store/strtok",
        "LD_FAST_CONSTANTS=1 /store strtok",
        "/store stored to flash, at 0x3c*\n#0 *strtok_r*libuClibc*\n** main at *store.c:14 (/store+*\n**--slow-constants /store, **",
    ),
    (
        "overflow/main",
        "/dip main 64 && /dip main 0 && /dip main -64",
        "/dip overflowed its stack of 16384 bytes by 64\n#0 * reserve at *dip.c:*\n#1 * dip at *dip.c:23 *\n#2 * main at **",
    ),
    (
        "overflow/signal",
        "/dip signal 64 && /dip signal -64",
        "/dip overflowed its signal stack of 16384 bytes by 64\n#0 * reserve **in_handler at **",
    ),
];
const ON_OURS: [Stop; 9] = [
    (
        "store/byte",
        "LD_FAST_CONSTANTS=1 /store byte",
        "/store stored to flash, *\n#0 * main at *store.c:16 **",
    ),
    (
        "store/atomic",
        "LD_FAST_CONSTANTS=1 /store atomic",
        "/store stored to flash, *\n#0 * main at *store.c:18 **",
    ),
    (
        "store/kernel",
        "LD_FAST_CONSTANTS=1 /store kernel",
        "/store had the kernel store to flash, **store.c:20 **",
    ),
    (
        "overflow/from-ram",
        "cp /dip-own /tmp/copy && /tmp/copy main -64",
        "/dip-own (started as /tmp/copy) overflowed its stack of 24576 bytes by 64\n#0 * reserve at **its own size**",
    ),
    (
        "overflow/thread",
        "/dip thread 64 && /dip thread -64",
        "/dip overflowed a thread's stack of * bytes by 64\n#0 * reserve **in_thread at **",
    ),
    (
        "overflow/context",
        "/dip context 64 && /dip context -64",
        "/dip overflowed a context's stack of 16384 bytes by 64\n#0 * reserve **in_context at **",
    ),
    (
        "overflow/frame",
        "/dip frame 0",
        "/dip overflowed its stack of 16384 bytes by 2*\n#0 * large_frame at **",
    ),
    (
        "overflow/recursion",
        "/dip recursion 0",
        "/dip overflowed *\n#0 * recurse *\n#1 * recurse *\n#2 * main at **",
    ),
    (
        "overflow/handler",
        "/dip handler 160",
        "/dip overflowed its stack *, when a signal came\n**signal_at_the_end at **",
    ),
];

struct Run<'a> {
    /// What tells `cargo xtask run` of the system.
    system: &'a [&'a OsStr],
    folder: TempDir,
    qemu: Option<&'a Path>,
}

struct Outcome {
    status: Option<i32>,
    stdout: String,
    stderr: String,
}

pub fn on_our_board(session: &Session) {
    let system = ["--board", "esp32s3"].map(OsStr::new);
    on_any_system(session, "runner/watch", &system, &ON_OURS);
    session.test("runner/watch/excluded", || exclusion_spares_the_board(&Run::on(&system)?));
    session.test("runner/watch/unchecked", || the_check_can_be_turned_off(&Run::on(&system)?));
    session.test("runner/watch/older-emulator", || an_older_emulator_still_runs(Run::on(&system)?));
}

pub fn on_image(session: &Session, prefix: &str, image: &Path) {
    on_any_system(session, &format!("{prefix}/watch"), &["--image".as_ref(), image.as_os_str()], &[]);
}

fn on_any_system(session: &Session, prefix: &str, system: &[&OsStr], more: &[Stop]) {
    ON_ANY_SYSTEM.par_iter().chain(more).for_each(|(name, script, error)| {
        session.test(&format!("{prefix}/{name}"), || Run::on(system)?.stops(&[], script, error));
    });
    session.test(&format!("{prefix}/stock"), || {
        let (_, script, error) = ON_ANY_SYSTEM[1];
        Run::on(system)?.stops(&["--stock"], script, error)
    });
    session.test(&format!("{prefix}/stacks"), || stacks_are_measured(&Run::on(system)?));
}

/// To the byte, for a daemon too, and once for all of BusyBox.
fn stacks_are_measured(run: &Run) -> Result<()> {
    let script = "/dip main 4096; /dip main 1024; /dip main 2048; /dip thread 64; \
                  /dip-own daemon 512 > /tmp/said & until [ -s /tmp/said ]; do sleep 0.1; done";
    let Outcome { stdout, .. } = run.succeeds(&["--stacks"], script)?;
    let Measurement { programs } = Measurement::read(&run.folder.path().join("stacks.txt"))?;
    for (path, size, room) in [("/dip", DEFAULT_SIZE, 1024), ("/dip-own", OWN_SIZE, 512)] {
        ensure!(programs.get(path) == Some(&Use { used: size - room, size }), "it saved {programs:?}");
        let row = format!("** {} * {size} *%  {path}\n**", size - room);
        ensure!(pattern::matches(&row, &stdout), "it printed {stdout}");
    }
    ensure!(
        programs.contains_key("/bin/busybox") && !programs.contains_key("/bin/sh"),
        "it saved {programs:?}"
    );

    fs::write(run.folder.path().join("notes"), "Not a measurement.\n")?;
    run.stops(&["--stacks", "notes"], "true", "notes holds no measured stacks, and is not replaced")
}

/// Without fast constants the store traps, and only that program dies.
fn exclusion_spares_the_board(run: &Run) -> Result<()> {
    let script = "export LD_FAST_CONSTANTS=1; LD_FAST_CONSTANTS=0 /store strtok || echo alone";
    let Outcome { stdout, .. } = run.succeeds(&[], script)?;
    ensure!(stdout.ends_with("alone\n"), "it printed {stdout}");
    Ok(())
}

fn the_check_can_be_turned_off(run: &Run) -> Result<()> {
    run.succeeds(&["--no-stack-check", "--stacks", "deep"], "/dip main -64")?;
    let Measurement { programs } = Measurement::read(&run.folder.path().join("deep"))?;
    ensure!(programs.get("/dip").is_some_and(|it| it.used == DEFAULT_SIZE + 64), "it saved {programs:?}");
    Ok(())
}

fn an_older_emulator_still_runs(run: Run) -> Result<()> {
    let (older, ours) = (run.folder.path().join("older"), system::emulator(Board::Esp32s3)?);
    let script = format!(
        "#!/bin/sh\nqemu={}\ncase \"$*\" in\n*,help) \"$qemu\" \"$@\" | grep -E ' (psram-code|strict)=' ;;\n\
         *report=* | *stack-check=* | *-cache=*) exit 1 ;;\n*) exec \"$qemu\" \"$@\" ;;\nesac\n",
        shlex::try_quote(&ours.to_string_lossy())?
    );
    atomic::create(&older, script.as_bytes(), 0o755)?;
    let run = Run { qemu: Some(&older), ..run };
    let Outcome { stdout, stderr, .. } =
        run.succeeds(&["--stacks", "--strict", "--data-cache", "64K"], "/dip main -64")?;
    let warnings =
        "**--data-cache is ignored**cannot watch stacks or stores to flash**stacks.txt is not written\n";
    ensure!(stdout == "ok\n" && pattern::matches(warnings, &stderr), "it printed {stdout}{stderr}");
    Ok(())
}

fn programs() -> Result<PathBuf> {
    const FILES: [&str; 5] = [
        "tests/tool/faults/build",
        "tests/tool/faults/dip.c",
        "tests/tool/faults/store.c",
        "tests/cases/support/check.h",
        "tests/cases/support/contexts.h",
    ];
    let prefix = system::toolchain()?.prefix;
    cache::step("faulty-programs", &Key::new().text(&prefix).files(project_root(), &FILES)?, |job| {
        job.run(Command::new(project_root().join(FILES[0])).arg(&prefix).arg(&job.out))
    })
}

impl<'a> Run<'a> {
    fn on(system: &'a [&'a OsStr]) -> Result<Self> {
        Ok(Self { system, folder: tempfile::tempdir()?, qemu: None })
    }

    fn outcome(&self, options: &[&str], script: &str) -> Result<Outcome> {
        let mut run = Command::new("timeout");
        run.arg("1800").arg(xtask()?).arg("run").args(self.system).args(options).current_dir(&self.folder);
        run.arg("--add").arg(programs()?.join(".:/"));
        let output = run
            .envs(self.qemu.map(|qemu| (QEMU.variable, qemu)))
            .args(["--", "sh", "-c", script])
            .output()?;
        let [stdout, stderr] =
            [output.stdout, output.stderr].map(|it| String::from_utf8_lossy(&it).into_owned());
        Ok(Outcome { status: output.status.code(), stdout, stderr })
    }

    fn succeeds(&self, options: &[&str], script: &str) -> Result<Outcome> {
        let outcome @ Outcome { status, .. } = self.outcome(options, script)?;
        ensure!(status == Some(0), "`{script}` ended with {status:?}:\n{}{}", outcome.stdout, outcome.stderr);
        Ok(outcome)
    }

    fn stops(&self, options: &[&str], script: &str, error: &str) -> Result<()> {
        let Outcome { status, stdout, stderr } = self.outcome(options, script)?;
        ensure!(
            status == Some(1) && pattern::matches(&format!("**error: {error}\n"), &stderr),
            "`{script}` ended with {status:?}, and not with {error:?}:\n{stdout}{stderr}"
        );
        Ok(())
    }
}
