//! Roots made from a seeded mixture of people's habits. `check` must pass a program exactly when the guest starts it
//! with all calls bound, and what ran before `install` and `pack` must print the same after them.

mod edit;
mod mixture;

use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::process::Command;
use std::{env, fs};

use anyhow::{Context, Result, ensure};
use rayon::prelude::*;
use xtask::board::Board;
use xtask::root::{Rootfs, TestRoot};
use xtask::{apt, loader, system};
use xtensa_fdpic::emulator::{Job, Machine};
use xtensa_fdpic::process;
use xtensa_fdpic_image::{RootImage, cramfs, folder, romfs};

use self::mixture::{Mixture, Program};
use super::fixture::{Tool, build_fixture};

const SEED_VARIABLE: &str = "XTENSA_FDPIC_SEED";
/// How the tool is given each root.
const FORMS: [&str; 4] = ["folder", "cramfs", "folder", "romfs"];

pub fn agree(prints_figures: bool) -> Result<()> {
    apt::ensure(&["elfutils", "patchelf"])?;
    let seed: u64 =
        env::var(SEED_VARIABLE).map_or(Ok(1), |text| text.trim().parse()).context(SEED_VARIABLE)?;
    let (tool, fixture, toolchain) = (Tool::build()?, build_fixture("habits")?, system::toolchain()?);
    let (loader, guest) = (loader::build()?, Rootfs::with_libc(&toolchain)?);
    let top = guest.host_path("/")?;
    let prepare = |(index, form): (usize, &&str)| {
        let [before, after] = ["before", "after"].map(|name| top.join(format!("{name}-{index}")));
        copy(&Rootfs::with_libc(&toolchain)?.host_path("/")?, &before)?;
        let mixture =
            Mixture::new(seed << 8 | index as u64, &before, fixture.path(), &toolchain.prefix, &tool);
        let programs = mixture.fill()?;
        let verdicts = treat(&tool, &loader, form, &programs, &before, &after)?;
        Ok(Vec::from_iter(
            programs.into_iter().zip(verdicts).map(|(program, passes)| (index, program, passes)),
        ))
    };
    let cases: Vec<_> = FORMS.par_iter().enumerate().map(prepare).collect::<Result<Vec<_>>>()?.concat();
    guest.add(&fixture.path().join("enter"), "/enter")?;
    let image = guest.usual_image(Board::Dc233c)?;

    let mut machine = Machine::boot(&image, &[])?;
    let (mut disagreements, mut started, mut ran_before) = (Vec::new(), 0, 0);
    for (index, Program { path, output: expected, habits }, passes) in &cases {
        let mut run = |root: &str| {
            let mut job = Job::new(["/enter", &format!("/{root}-{index}"), path]);
            job.environment.push("LD_BIND_NOW=1".into());
            machine.drop_caches()?;
            let output =
                machine.run(&job).with_context(|| format!("seed {seed}, {root}: {path} {habits:?}"))?;
            ensure!(output.status.code() != Some(125), "{output:?}");
            anyhow::Ok((output.status.success() && output.stdout == expected.as_bytes(), output))
        };
        let ((ran, before), (starts, after)) = (run("before")?, run("after")?);
        if starts != *passes || (ran && after != before) {
            let form = FORMS[*index];
            disagreements
                .push(format!("{path} in a {form}, {habits:?}\npasses: {passes}\n{before:?}\n{after:?}"));
        }
        (started, ran_before) = (started + usize::from(starts), ran_before + usize::from(ran));
    }
    let figures =
        format!("seed {seed}: of {} names, {ran_before} ran before and {started} after", cases.len());
    if prints_figures {
        println!("     {figures}");
    }
    ensure!(disagreements.is_empty(), "{figures}\n{}", disagreements.join("\n\n"));
    ensure!(
        ran_before >= cases.len() / 5 && started < cases.len(),
        "too one-sided to show anything: {figures}"
    );
    Ok(())
}

fn copy(from: &Path, to: &Path) -> Result<()> {
    process::output(Command::new("cp").arg("-a").args([from, to])).map(drop)
}

/// Makes `after` of `before` by `install` and `pack`. Returns whether `check` passed each program before that.
fn treat(
    tool: &Tool,
    loader: &Path,
    form: &str,
    programs: &[Program],
    before: &Path,
    after: &Path,
) -> Result<Vec<bool>> {
    let scratch = tempfile::tempdir()?;
    let [old, new] = ["old", "new"].map(|name| scratch.path().join(name));
    match form {
        "cramfs" => fs::write(&old, cramfs::write(&folder::gather(before, None)?)?)?,
        "romfs" => fs::write(&old, romfs::write(&folder::gather(before, None)?, b"")?)?,
        _ => copy(before, &old)?,
    }
    let whole = tool.json("check", &old, &[])?;
    let faults = Vec::from_iter(
        whole["problems"].as_array().into_iter().flatten().filter(|it| it["severity"] == "fault"),
    );
    // A damaged file is reported once, under its first name.
    let inode =
        |path: &str| before.join(path.trim_start_matches('/')).symlink_metadata().ok().map(|it| it.ino());
    let names = |fault: &serde_json::Value, path: &str| match fault["programs"].as_array().map(Vec::as_slice)
    {
        Some([]) | None => fault["file"].as_str().and_then(inode) == inode(path),
        Some(programs) => programs.contains(&path.into()),
    };
    let blames_side_file = faults.iter().any(|fault| fault.to_string().contains("/debug/"));
    ensure!(!blames_side_file, "a side file is taken for a program: {whole:#}");
    let judge = |Program { path, habits, .. }: &Program| {
        let passes = tool.command("check").arg(&old).arg(path).output()?.status.success();
        // A whole root is checked under the names of its files, and not of their links.
        let is_file = before.join(&path[1..]).symlink_metadata().is_ok_and(|status| status.is_file());
        let is_named = faults.iter().any(|fault| names(fault, path));
        ensure!(!is_file || is_named != passes, "{path} {habits:?} alone passes: {passes}, but {whole:#}");
        Ok(passes)
    };
    let verdicts = programs.iter().map(judge).collect::<Result<_>>()?;

    let (loader, new_name) = (loader.to_string_lossy(), new.to_string_lossy());
    let destination: &[&str] = if old.is_dir() { &["--no-undo"] } else { &["--output", &new_name] };
    let report =
        tool.json("install", &old, &[&["--force", "--pack", "--loader", &loader], destination].concat())?;
    for failure in report["pack"]["failures"].as_array().context("nothing was packed")? {
        let is_sound = programs
            .iter()
            .zip(&verdicts)
            .any(|(it, passes): (_, &bool)| *passes && failure["path"] == it.path);
        ensure!(!is_sound, "a sound program was not packed: {failure}");
    }
    if old.is_dir() {
        copy(&old, after)?
    } else {
        folder::unpack(&RootImage::open(&new)?.volume.root, after)?
    }
    Ok(verdicts)
}
