//! `check` must fault exactly the programs that the real loader cannot link.

use std::collections::BTreeSet;
use std::fs;

use anyhow::{Result, ensure};
use walkdir::WalkDir;
use xtask::board::Board;
use xtask::root::{INTERPRETER, Rootfs, TestRoot};
use xtensa_fdpic::emulator::{Job, Machine};

use super::fixture::{Tool, build_fixture};
use crate::guest::System;

const LIBRARY_PATH: &str = "$ORIGIN";
const SPOILT: usize = 4;

pub fn agree(system: System) -> Result<()> {
    let (tool, root) = (Tool::build()?, system.root()?);
    add_spoilt_programs(&root, system)?;
    let folder = root.host_path("/")?;
    tool.install(&folder, &[])?;
    let mut programs = vec!["/bin/busybox".to_owned()];
    for entry in WalkDir::new(&folder) {
        let entry = entry?;
        if entry.file_name() == "main" {
            programs.push(format!("/{}", entry.path().strip_prefix(&folder)?.display()));
        }
    }

    let report = tool.json("check", &folder, &["--library-path", LIBRARY_PATH])?;
    let faults =
        report["problems"].as_array().into_iter().flatten().filter(|each| each["severity"] == "fault");
    let faults: Vec<_> = faults.collect();
    let mut machine = Machine::boot(&root.usual_image(Board::Dc233c)?, &[])?;
    let mut refused = 0;
    for program in &programs {
        let predicted: BTreeSet<String> = faults
            .iter()
            .filter(|fault| {
                fault["programs"].as_array().is_some_and(|all| all.contains(&program.as_str().into()))
            })
            .map(|fault| ["file", "message"].map(|key| fault[key].as_str().unwrap_or_default()).join(": "))
            .collect();
        let output =
            machine.run(&Job::new([INTERPRETER, "--library-path", LIBRARY_PATH, "--verify", program]))?;
        let errors = String::from_utf8(output.stderr)?;
        let seen: BTreeSet<String> =
            errors.lines().filter_map(|line| Some(line.split_once(": ")?.1.into())).collect();
        let is_same = predicted == seen && predicted.is_empty() == output.status.success();
        ensure!(
            is_same,
            "{program}: check says {predicted:#?}\nbut the guest ({}) says {seen:#?}",
            output.status
        );
        refused += usize::from(!output.status.success());
    }
    ensure!(refused == SPOILT, "{refused} of {programs:?} were refused");
    Ok(())
}

/// Copies of one program, each with another fault in one of its libraries.
fn add_spoilt_programs(root: &Rootfs, system: System) -> Result<()> {
    let (original, program, library, other) = if system == System::Project {
        root.add(build_fixture("pack")?.path(), "/sound")?;
        ("/sound", "pie", "libone.so", "libtwo.so")
    } else {
        ("/cases/circle", "main", "libping.so", "libpong.so")
    };
    let original = root.host_path(original)?;
    fs::rename(original.join(program), original.join("main"))?;
    let (whole, other) = (fs::read(original.join(library))?, fs::read(original.join(other))?);
    let windowed = [&whole[..7], &[0], &whole[8..]].concat();
    let versions: [_; SPOILT] = [None, Some(&whole[..500]), Some(&windowed), Some(&other)];
    for (number, contents) in versions.into_iter().enumerate() {
        let folder = format!("/spoilt-{number}");
        root.add(&original, &folder)?;
        let path = root.host_path(folder)?.join(library);
        contents.map_or_else(|| fs::remove_file(&path), |contents| fs::write(&path, contents))?;
    }
    Ok(())
}
