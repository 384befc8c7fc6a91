//! What the release's host tool printed and left on disk.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use serde_json::Value;
use xshell::cmd;
use xtask::board::Board;
use xtask::checkout;
use xtask::root::{INTERPRETER, Loader, Rootfs, TestRoot};
use xtensa_fdpic::emulator::{Job, Machine};
use xtensa_fdpic::process;

use crate::release::Release;
use crate::tool::fixture::{Tool, succeed};

pub fn flags_are_still_taken(release: Release) -> Result<()> {
    let flags = |command: &mut Command| {
        let help = process::output(command.arg("--help"))?;
        let words = help.split(|letter: char| !letter.is_alphanumeric() && letter != '-');
        anyhow::Ok(words.filter(|word| word.starts_with('-')).map(String::from).collect::<BTreeSet<_>>())
    };
    let (old, new) = (release.tool()?, Tool::build()?);
    for command in release.commands {
        let (then, now) = (flags(Command::new(&old).arg(command))?, flags(&mut new.command(command))?);
        ensure!(then.contains("--json"), "the release's flags were not read");
        ensure!(then.is_subset(&now), "{command} lost {:?}", then.difference(&now));
    }
    Ok(())
}

/// Fields may be added and figures corrected. Names and kinds stay.
fn keeps_shape(then: &Value, now: &Value) -> Result<()> {
    match (then, now) {
        (Value::Object(then), Value::Object(now)) => then.iter().try_for_each(|(name, value)| {
            keeps_shape(value, now.get(name).with_context(|| format!("{name} is gone"))?)
                .context(name.clone())
        }),
        (Value::Array(then), Value::Array(now)) => {
            ensure!(then.len() <= now.len(), "{} of {} items are left", now.len(), then.len());
            then.iter().zip(now).try_for_each(|(then, now)| keeps_shape(then, now))
        }
        _ => {
            ensure!(std::mem::discriminant(then) == std::mem::discriminant(now), "{then} became {now}");
            Ok(())
        }
    }
}

pub fn json_keeps_its_fields(release: Release) -> Result<()> {
    let (old, new, loader) = (release.tool()?, Tool::build()?, release.loader()?);
    let loader = &*loader.to_string_lossy();
    let (first, second) = (Rootfs::project()?, Rootfs::project()?);
    let runs: [(&str, &[&str]); 6] = [
        ("install", &["--no-undo", "--loader", loader]),
        ("check", &[]),
        ("list", &["/bin/busybox"]),
        ("why", &["/bin/busybox", "malloc"]),
        ("size", &[]),
        ("pack", &[]),
    ];
    for (command, arguments) in runs.into_iter().filter(|(command, _)| release.commands.contains(command)) {
        let mut released = Command::new(&old);
        released.arg(command).arg(first.host_path("/")?).args(arguments).arg("--json");
        let then = serde_json::from_str(&process::output(&mut released)?)?;
        keeps_shape(&then, &new.json(command, &second.host_path("/")?, arguments)?).context(command)?;
    }
    Ok(())
}

fn install_and_pack_as_released(release: Release, root: &Path, undo: &Path) -> Result<()> {
    let (shell, tool, loader) = (checkout::shell()?, release.tool()?, release.loader()?);
    cmd!(shell, "{tool} install {root} --loader {loader} --undo-folder {undo} --stack-size 64K").read()?;
    cmd!(shell, "{tool} pack {root}").read()?;
    Ok(())
}

/// Also after today's loader has been installed over the release's.
pub fn undo_folder_still_restores(release: Release) -> Result<()> {
    let tool = Tool::build()?;
    for upgrades in [false, true] {
        let (root, place) = (Rootfs::project()?, tempfile::tempdir()?);
        let (top, undo) = (root.host_path("/")?, place.path().join("undo"));
        let loader = || anyhow::Ok(fs::read(top.join(&INTERPRETER[1..]))?);
        let stock = loader()?;
        install_and_pack_as_released(release, &top, &undo)?;
        ensure!(loader()? != stock, "the release installed nothing");
        let install = |arguments: &[&Path]| {
            process::output(tool.command("install").arg(&top).arg("--undo-folder").arg(&undo).args(arguments))
        };
        if upgrades {
            install(&["--loader".as_ref(), &xtask::loader::build()?])?;
        }
        install(&["--undo".as_ref()])?;
        ensure!(loader()? == stock, "the original loader did not come back");
    }
    Ok(())
}

pub fn packed_root_still_runs(release: Release, board: Board) -> Result<()> {
    let (root, place) = (Rootfs::project()?, tempfile::tempdir()?);
    install_and_pack_as_released(release, &root.host_path("/")?, &place.path().join("undo"))?;
    root.use_loader(&Loader::ours()?)?;
    process::output(Tool::build()?.command("check").arg(root.host_path("/")?))?;
    for board in [board, Board::Esp32s3] {
        let mut machine = Machine::boot(&root.usual_image(board)?, &[])?;
        let script = "seq 3 | sort -r; LD_FAST_CONSTANTS=1 seq 4 5";
        let printed = succeed(&mut machine, &Job::new(["sh", "-c", script]))?;
        ensure!(printed == "3\n2\n1\n4\n5\n", "on {} it printed {printed:?}", board.name());
    }
    Ok(())
}
