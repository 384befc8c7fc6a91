//! The stack that `check` says a program needs, against GCC's own account and against the guest.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use serde_json::Value;
use xtask::board::Board;
use xtask::root::{Rootfs, TestRoot};
use xtask::system;
use xtensa_fdpic::emulator::{Job, Machine};
use xtensa_fdpic::{constants, pack, process, stack};

use super::fixture::{Tool, build_fixture};
use super::stack::reported_stack;
use crate::session::Session;

const LEAST_FUNCTIONS: usize = 350;

pub fn check(session: &Session) -> Result<()> {
    const NAMES: [&str; 3] = ["tool/needs/frames", "tool/needs/sizes", "tool/needs/damage"];
    if NAMES.iter().any(|name| session.wants(name)) {
        let fixture = build_fixture("needs")?;
        session.test(NAMES[0], || frames_agree(&fixture.path().join("frames"), session.is_verbose()));
        session.test(NAMES[1], || are_found_and_mended(fixture.path()));
        session.test(NAMES[2], || damage_is_survived(fixture.path()));
    }
    Ok(())
}

/// Nothing tells the tool where the functions are: it gets each file without symbols or section headers.
fn frames_agree(folder: &Path, prints_figures: bool) -> Result<()> {
    let files = Vec::from_iter(fs::read_dir(folder)?.flatten().map(|entry| entry.path()));
    let (nm, mut count) = (system::toolchain()?.prefix + "nm", 0);
    for file in files.iter().filter(|file| file.extension().is_some_and(|end| end == "elf")) {
        let stem = file.file_stem().unwrap_or_default().to_string_lossy();
        let is_own = |path: &&std::path::PathBuf| {
            path.extension().is_some_and(|end| end == "su")
                && path.file_name().is_some_and(|name| name.to_string_lossy().starts_with(&*stem))
        };
        let accounts = files.iter().filter(is_own).map(fs::read_to_string).collect::<Result<String, _>>()?;
        let mut stated = BTreeMap::<&str, Vec<u32>>::new();
        for line in accounts.lines().filter_map(|line| line.strip_suffix("\tstatic")) {
            let (place, size) = line.split_once('\t').context("no size")?;
            stated.entry(place.rsplit(':').next().unwrap_or(place)).or_default().push(size.parse()?);
        }
        let read = stack::frames(&pack::pack(&fs::read(file)?, Default::default())?.context("not packed")?);
        for line in process::output(Command::new(&nm).arg(file))?.lines() {
            let [address, "t" | "T", name] = line.split(' ').collect::<Vec<_>>()[..] else { continue };
            // A copy that GCC has specialised is numbered only in the symbol table.
            let unnumbered = name.trim_end_matches(|each: char| each.is_ascii_digit()).strip_suffix('.');
            let Some(sizes) = stated.get(name).or_else(|| stated.get(unnumbered?)) else { continue };
            let frame = read.get(&u32::from_str_radix(address, 16)?);
            ensure!(
                frame.is_some_and(|it| sizes.contains(it)),
                "{stem}: {name} has {sizes:?}, and not {frame:?}"
            );
            count += 1;
        }
    }
    if prints_figures {
        println!("     {count} functions");
    }
    ensure!(count >= LEAST_FUNCTIONS, "only {count} functions were compared");
    Ok(())
}

/// This build panics at any overflow. Each word in turn is made one of those that bounds most often forget.
fn damage_is_survived(fixture: &Path) -> Result<()> {
    for name in ["bin/CHAIN", "lib/libdeep.so"] {
        let file = pack::pack(&fs::read(fixture.join(name))?, Default::default())?.context("not packed")?;
        let (whole, mut changed) = (stack::frames(&file), 0);
        for (offset, word) in
            (0..file.len() - 3).step_by(4).flat_map(|at| [(at, u32::MAX), (at, 0x7fff_fffe)])
        {
            let mut damaged = file.clone();
            damaged[offset..][..4].copy_from_slice(&word.to_le_bytes());
            let read =
                std::panic::catch_unwind(|| (stack::frames(&damaged), constants::without_sections(&damaged)));
            let (frames, _) =
                read.ok().with_context(|| format!("{word:#x} at {offset:#x} of {name} made it panic"))?;
            changed += usize::from(frames != whole);
        }
        ensure!(changed > 20, "only {changed} changes to {name} were noticed");
    }
    Ok(())
}

/// Each program's finding, with its severity first.
fn small_stacks(report: &Value) -> BTreeMap<String, String> {
    let problems =
        report["problems"].as_array().into_iter().flatten().filter(|it| it["kind"] == "small-stack");
    let text = |value: &Value| value.as_str().unwrap_or_default().to_owned();
    problems
        .map(|it| (text(&it["file"]), format!("{}: {}", text(&it["severity"]), text(&it["message"]))))
        .collect()
}

fn are_found_and_mended(fixture: &Path) -> Result<()> {
    let (tool, root) = (Tool::build()?, Rootfs::project()?);
    root.add(&fixture.join("lib"), "/lib")?;
    root.add(&fixture.join("bin"), "/opt")?;
    let (folder, loader) = (root.host_path("/")?, xtask::loader::build()?);
    let install = |arguments: &[&str]| {
        let loader = loader.to_string_lossy();
        tool.json("install", &folder, &[&["--no-undo", "--loader", &loader], arguments].concat())
    };

    let found = small_stacks(&tool.json("check", &folder, &[])?);
    let expected = [
        (
            "/opt/CHAIN",
            "warning: * It needs at least 1*: *main (*) > CHAIN+0x* (70*) > deep (50*) > hidden (60*)",
        ),
        (
            "/opt/FRAME",
            "fault: its stack has 16384 bytes, and FRAME+0x* alone has a frame of 170*. Set 24 KiB, *",
        ),
        ("/opt/STATIC", "warning: * STATIC+0x* (70*) > STATIC+0x* (50*) > STATIC+0x* (60*)"),
        ("/opt/THREAD", "warning: *"),
    ];
    let is_expected = |((path, finding), (wanted, pattern)): ((&String, &String), (&str, &str))| {
        path == wanted && crate::guest::pattern::matches(pattern, finding)
    };
    ensure!(found.len() == expected.len() && found.iter().zip(expected).all(is_expected), "{found:#?}");
    let plain = install(&[])?;
    ensure!(plain["installed"][0].is_object(), "install refused the root: {plain:#}");
    ensure!(small_stacks(&plain["check"]).keys().eq(found.keys()), "install did not warn: {plain:#}");

    let fixed = install(&["--fix-stacks", "--pack"])?;
    ensure!(fixed["stacks"].as_array().map(Vec::len) == Some(found.len()), "{:#}", fixed["stacks"]);
    ensure!(small_stacks(&tool.json("check", &folder, &[])?).is_empty(), "some are still too small");
    let sizes = tool.json("size", &folder, &[])?;
    let measure = |program: &str| {
        let mut job = Job::new([program]);
        job.environment.push("LD_DEBUG=statistics".into());
        let output = Machine::boot(&root.usual_image(Board::Dc233c)?, &[])?.run(&job)?;
        ensure!(output.status.success(), "{program} failed: {output:?}");
        reported_stack(&String::from_utf8(output.stderr)?)
    };
    for program in ["/opt/FITS", "/opt/FRAME", "/opt/CHAIN"] {
        let listed = sizes["programs"].as_array().into_iter().flatten().find(|it| it["path"] == program);
        let need =
            listed.and_then(|it| it["stack_need"]["bytes"].as_u64()).context("size shows no need")? as u32;
        let (used, size) = measure(program)?;
        ensure!(
            (need..need + 512).contains(&used) && used < size,
            "{program} needs {need}, and used {used} of {size}"
        );
    }

    // BusyBox has the kernel's 128 KiB. The measurement names it by a link.
    let file = tempfile::NamedTempFile::new()?;
    fs::write(&file, "14000\t16384\t/opt/FITS\r\n3000 /opt/CHAIN\r\n24K /bin/true\r\n")?;
    let changes = |more: &[&str]| {
        let report = install(&[&["--stacks", &file.path().to_string_lossy()], more].concat())?;
        let change = |it: &Value| format!("{} {}", it["path"].as_str().unwrap_or_default(), it["to"]);
        anyhow::Ok(Vec::from_iter(report["stacks"].as_array().into_iter().flatten().map(change)))
    };
    let (raised, lowered) = (changes(&[])?, changes(&["--lower-stacks"])?);
    ensure!(raised == ["/opt/FITS 20480"], "{raised:?}");
    // CHAIN stays above what its code shows, however little the run used.
    ensure!(lowered == ["/bin/busybox 32768", "/opt/CHAIN 20480"], "{lowered:?}");
    ensure!(measure("/bin/true")?.1 == 32768, "BusyBox did not get its size");
    Ok(())
}
