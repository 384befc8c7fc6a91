//! The time and memory that each command takes, and how they grow.
//!
//! ```text
//! cargo bench -p xtensa-fdpic -- image IMAGE LOADER       an image, and one ten times its size
//! cargo bench -p xtensa-fdpic -- programs ROOT PROGRAM    1,000 copies of a program in a root folder
//! ```
//!
//! Paths on the host must be absolute. It needs GNU time.

use std::path::Path;
use std::process::{Command, Stdio};
use std::{env, fs};

use anyhow::{Context, Result, bail, ensure};
use xtensa_fdpic_image::{Content, Node, RootImage, folder};

const RUNS: usize = 5;
const COPIES: usize = 1000;
const COMMANDS: [&str; 10] = [
    "check ROOT",
    "list ROOT busybox",
    "why ROOT busybox malloc",
    "size ROOT --html page",
    "pack ROOT -o new",
    "install ROOT --no-plans --pack -o new",
    "install ROOT --no-plans --pack --prune -o new",
    "add ROOT ROOT.files:/added -o new",
    "remove ROOT /usr/sbin/iw -o new",
    "extract ROOT folder",
];

fn main() -> Result<()> {
    let arguments: Vec<String> = env::args().skip(1).filter(|word| word != "--bench").collect();
    let scratch = tempfile::tempdir()?;
    match &arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["image", image, loader] => images(image.as_ref(), loader, scratch.path()),
        ["programs", root, program] => programs(root.as_ref(), program.as_ref(), scratch.path()),
        _ => bail!("usage: cargo bench -p xtensa-fdpic -- image IMAGE LOADER | programs ROOT PROGRAM"),
    }
}

/// The median processor seconds, user plus system, and that run's peak memory.
fn measure(command: &str, loader: &str, scratch: &Path) -> Result<String> {
    let run = |_| {
        let _ = fs::remove_dir_all(scratch.join("folder"));
        let mut time = Command::new("/usr/bin/time");
        time.args(["-f", "%U %S %M", env!("CARGO_BIN_EXE_xtensa-fdpic")]).args(command.split(' '));
        let output =
            time.current_dir(scratch).env("XTENSA_FDPIC_LOADER", loader).stdout(Stdio::null()).output()?;
        let errors = String::from_utf8_lossy(&output.stderr);
        // An image may have faults of its own.
        let has_found_faults = command.starts_with("check") && !errors.contains("error:");
        ensure!(output.status.success() || has_found_faults, "`{command}` failed:\n{errors}");
        let figures = errors.lines().last().unwrap_or_default().split(' ').map(str::parse);
        let [user, system, kib] = figures.collect::<Result<Vec<f64>, _>>()?[..] else {
            bail!("time said {errors}")
        };
        Ok((user + system, kib / 1024.0))
    };
    let mut runs = (0..RUNS).map(run).collect::<Result<Vec<_>>>()?;
    runs.sort_by(|one, other| one.0.total_cmp(&other.0));
    Ok(format!("{:.2} s | {:.0} MiB", runs[RUNS / 2].0, runs[RUNS / 2].1))
}

/// Shares no file with the original.
fn copy_of(node: &Node) -> Node {
    let content = match &node.content {
        Content::Folder(children) => {
            Content::Folder(children.iter().map(|(name, it)| (name.clone(), copy_of(it))).collect())
        }
        Content::File(bytes, storage) => Content::File(bytes[..].into(), *storage),
        other => other.clone(),
    };
    Node { content, ..*node }
}

fn add_copies(tree: &mut Node, original: &Node, count: usize) {
    if let Content::Folder(children) = &mut tree.content {
        children.extend((0..count).map(|number| (format!("copy-{number}").into(), copy_of(original))));
    }
}

fn images(image: &Path, loader: &str, scratch: &Path) -> Result<()> {
    let mut volume = RootImage::open(image)?.volume;
    let (original, size) = (volume.root.clone(), fs::copy(image, scratch.join("small"))?);
    add_copies(&mut volume.root, &original, 9);
    let large = volume.write()?;
    fs::write(scratch.join("large"), &large)?;
    for (name, tree) in [("small", &original), ("large", &volume.root)] {
        folder::unpack(tree, &scratch.join(format!("{name}.files")))?;
    }
    println!("| Command | {size} bytes | | {} bytes | |\n|---|--:|--:|--:|--:|", large.len());
    for command in COMMANDS {
        let [small, large] =
            ["small", "large"].map(|root| measure(&command.replace("ROOT", root), loader, scratch));
        println!("| `{command}` | {} | {} |", small?, large?);
    }
    Ok(())
}

fn programs(root: &Path, program: &Path, scratch: &Path) -> Result<()> {
    let mut tree = folder::gather(root, None)?;
    let original =
        tree.find(program).with_context(|| format!("the root has no {}", program.display()))?.clone();
    add_copies(tree.find_mut(program.parent().unwrap_or(program)).context("no folder")?, &original, COPIES);
    folder::unpack(&tree, &scratch.join("root"))?;
    for command in ["check root --library-path $ORIGIN", "size root --library-path $ORIGIN"] {
        println!("| `{command}` | {} |", measure(command, "", scratch)?);
    }
    Ok(())
}
