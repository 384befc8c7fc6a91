//! Packed roots must behave as they did before, under either loader, and take no more RAM.

use std::fs;
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use rayon::prelude::*;
use xtask::board::{Board, FileSystem};
use xtask::checkout::project_root;
use xtask::root::{INTERPRETER, Loader, Rootfs, TestRoot};
use xtask::system;
use xtensa_fdpic::emulator::{Job, Machine};
use xtensa_fdpic::process;

use super::fixture::{SYSTEMS, Tool, build_fixture, job_in, succeed};
use crate::guest::System;
use crate::session::Session;

const FORMS: [&str; 2] = ["compact", "flattened"];
const FILE_SYSTEMS: [FileSystem; 4] =
    [FileSystem::Romfs, FileSystem::Romfs16, FileSystem::Cramfs, FileSystem::Compressed];
/// Cases in the reference roots that both loaders pass.
const FIELD_CASES: [&str; 7] = ["initgot", "circle", "oldversion", "cancel", "throw", "atexit", "twotls"];
const PAGE: u64 = 4096;
const FLASH_START: u64 = 0xf000_0000;

struct Setting {
    name: String,
    system: System,
    is_stock: bool,
    file_system: FileSystem,
}

/// What a root's programs did.
#[derive(Default)]
struct Behaviour {
    outputs: Vec<String>,
    /// Bytes of RAM in each measured process.
    ram: Vec<u64>,
}

pub fn check(session: &Session) -> Result<()> {
    let settings = wanted_settings(session);
    let (strip_test, debug_test) = ("pack/strip-figure", "pack/side-file");
    if settings.is_empty() && !session.wants(strip_test) && !session.wants(debug_test) {
        return Ok(());
    }
    let (tool, fixture, ours) = (Tool::build()?, build_fixture("pack")?, session.loader()?);
    if session.wants(strip_test) {
        session.record(strip_test, strip_figure_is_exact(&tool, fixture.path(), ours));
    }
    if session.wants(debug_test) {
        session.record(debug_test, side_file_has_source_lines(&tool, fixture.path()));
    }
    // Built here, once, and not by several threads that wait for each other.
    System::Project.root()?.usual_image(Board::Dc233c)?;
    system::prepare(Board::Dc233c)?;
    settings.par_iter().for_each(|setting| {
        let loader = if setting.is_stock { &Loader::Stock } else { ours };
        session.record(&setting.name, setting.compare(&tool, fixture.path(), loader));
    });
    Ok(())
}

fn wanted_settings(session: &Session) -> Vec<Setting> {
    let mut settings = Vec::new();
    for system in SYSTEMS {
        for (is_stock, loader) in [(false, "ours"), (true, "stock")] {
            for file_system in FILE_SYSTEMS {
                let name = format!("pack/{}/{loader}/{file_system:?}", system.name()).to_lowercase();
                match system.why_absent() {
                    _ if !session.wants(&name) => {}
                    Some(reason) => session.skip(&name, &reason),
                    None => settings.push(Setting { name, system, is_stock, file_system }),
                }
            }
        }
    }
    settings
}

impl Setting {
    fn compare(&self, tool: &Tool, fixture: &Path, loader: &Loader) -> Result<()> {
        let unpacked = self.observe(&self.root(fixture, loader)?).context("before packing")?;
        for form in FORMS {
            let root = self.root(fixture, loader)?;
            process::output(tool.command("pack").arg(root.host_path("/")?).args(["--form", form]))?;
            for path in [INTERPRETER, "/lib/libc.so.0", "/bin/busybox"] {
                let section_count = &fs::read(root.host_path(path)?)?[48..50];
                ensure!(section_count == [0, 0], "{path} has not been packed");
            }
            let packed = self.observe(&root).context(form)?;
            let (before, after) = (&unpacked.outputs, &packed.outputs);
            ensure!(after == before, "{form}: the output was {before:#?}\nand is now {after:#?}");
            let (before, after) = (&unpacked.ram, &packed.ram);
            let is_no_worse = before.iter().zip(after).all(|(before, after)| after <= before);
            ensure!(is_no_worse, "{form}: RAM has grown from {before:?} to {after:?}");
        }
        Ok(())
    }

    fn root(&self, fixture: &Path, loader: &Loader) -> Result<Rootfs> {
        let root = self.system.root()?;
        root.use_loader(loader)?;
        root.add(&project_root().join("tests/cases/support/busybox-tour.sh"), "/tour.sh")?;
        if self.system == System::Project {
            root.add(fixture, "/fixture")?;
        }
        Ok(root)
    }

    fn observe(&self, root: &Rootfs) -> Result<Behaviour> {
        let mut machine = Machine::boot(&root.board_image(Board::Dc233c, self.file_system)?, &[])?;
        let mut seen = Behaviour::default();
        seen.ram.push(ram_in(&succeed(&mut machine, &Job::new(["cat", "/proc/self/maps"]))?)?);
        if self.system == System::Project {
            for program in ["./pie", "./fixed"] {
                seen.ram.push(ram_in(&succeed(&mut machine, &job_in("/fixture", &[program]))?)?);
            }
            succeed(&mut machine, &job_in("/fixture", &["./static"]))?;
            let libraries = succeed(&mut machine, &job_in("/fixture", &["ldd", "./pie"]))?;
            ensure!(libraries.contains("/fixture/libaligned.so"), "ldd printed:\n{libraries}");
            let sonames = succeed(&mut machine, &Job::new(["ldconfig", "-vnX", "/lib"]))?;
            ensure!(sonames.contains("libc.so.0 => "), "ldconfig printed:\n{sonames}");
        } else {
            for program in ["./static", "./hello", "./eight"] {
                seen.outputs.push(succeed(&mut machine, &job_in("/bench", &[program]))?);
            }
            for case in FIELD_CASES {
                let text = succeed(&mut machine, &job_in(&format!("/cases/{case}"), &["./main"]))?;
                ensure!(text.contains("CASE-OK"), "{case} printed:\n{text}");
            }
        }
        // The tour is slow, so it runs only on the file system that boards use.
        if self.file_system == FileSystem::Cramfs {
            let tour = Job { timeout: Some(Duration::from_secs(300)), ..Job::new(["sh", "/tour.sh"]) };
            seen.outputs.push(succeed(&mut machine, &tour)?);
        }
        Ok(seen)
    }
}

/// The pages of RAM in a maps file, in bytes. Text that had to be copied out of flash counts too.
fn ram_in(maps: &str) -> Result<u64> {
    let mut total = 0;
    for line in maps.lines() {
        let range = line.split(' ').next().and_then(|range| range.split_once('-'));
        let (start, end) = range.with_context(|| format!("{line:?} is not a mapping"))?;
        let (start, end) = (u64::from_str_radix(start, 16)?, u64::from_str_radix(end, 16)?);
        if start < FLASH_START {
            total += (end - start).next_multiple_of(PAGE);
        }
    }
    ensure!(total > 0, "no RAM is mapped in:\n{maps}");
    Ok(total)
}

/// Without a strip to run, `pack` computes its figure. That must be what the real one gives, file by file.
fn strip_figure_is_exact(tool: &Tool, fixture: &Path, loader: &Loader) -> Result<()> {
    let root = Rootfs::project()?;
    root.use_loader(loader)?;
    root.add(fixture, "/fixture")?;
    let strip = format!("{}strip", system::toolchain()?.prefix);
    let table = |arguments: &[&str], label: &str| -> Result<Vec<String>> {
        let mut pack = tool.command("pack");
        pack.arg(root.host_path("/")?).args(["--dry-run", "--verbose"]).args(arguments);
        let text = process::output(pack.env("PATH", "/nowhere"))?;
        ensure!(text.lines().last().is_some_and(|line| line.contains(label)), "not {label}:\n{text}");
        Ok(text.lines().filter(|line| line.contains("  /")).map(Into::into).collect())
    };
    let (computed, measured) = (table(&[], "computed from")?, table(&["--strip", &strip], "measured with")?);
    ensure!(computed.len() > fs::read_dir(fixture)?.count(), "files are missing from {computed:#?}");
    ensure!(computed == measured, "computed {computed:#?}\nbut measured {measured:#?}");
    Ok(())
}

fn side_file_has_source_lines(tool: &Tool, fixture: &Path) -> Result<()> {
    let (folder, prefix) = (tempfile::tempdir()?, system::toolchain()?.prefix);
    let (packed, side_file) = (folder.path().join("libone.so"), folder.path().join("libone.so.debug"));
    process::output(
        tool.command("pack").arg(fixture.join("libone.so")).args(["--debug", "-o"]).arg(&packed),
    )?;
    let binutils = |name: &str| Command::new(format!("{prefix}{name}"));
    let symbols = process::output(binutils("readelf").args(["--use-dynamic", "--symbols"]).arg(&packed))?;
    let line =
        symbols.lines().find(|line| line.ends_with(" one")).context("the packed file has lost `one`")?;
    let address = line.split_whitespace().nth(1).unwrap_or_default();
    let source = process::output(binutils("addr2line").arg("-ie").arg(side_file).arg(address))?;
    ensure!(source.contains("library.c:"), "{address} is said to be at {source}");
    Ok(())
}
