//! The tool on users' own ESP32-S3 images, which `--images` names.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use xtask::board::Board;
use xtask::root::Loader;
use xtensa_fdpic::emulator::Image;
use xtensa_fdpic::emulator::{self, Job, Machine};
use xtensa_fdpic_image::flash::Flash;
use xtensa_fdpic_image::{RootImage, parts};

use super::editing;
use super::listing::{FIXTURE, compare_with_kernel};
use crate::session::{Session, open_image};
use crate::tool::fixture::{Tool, build_fixture, succeed};
use crate::tool::ram;

const LEAST_SAVING_PERCENT: usize = 10;
/// A board has no room for 16 processes that are larger than this.
const LARGEST_OF_MANY: u64 = 100 << 10;

pub fn check(session: &Session) -> Result<()> {
    let paths = session.images()?;
    if paths.is_empty() {
        if session.wants("tool/image/own/") {
            session.skip("tool/image/own/", "no images were given with --images");
        }
        return Ok(());
    }
    for path in paths {
        let name =
            |test: &str| format!("tool/image/own/{}/{test}", path.file_name().unwrap_or_default().display());
        session.test(&name("login"), || boots_as_before(&path, session.is_verbose()));
        session.test(&name("files"), || has_the_same_programs(&path));
        session.test(&name("add"), || editing::is_added_to(&path));
        session.test(&name("prune"), || editing::is_pruned(&path, session.is_verbose()));
        session.test(&name("ram"), || ram_is_predicted(&path, session.is_verbose()));
    }
    Ok(())
}

/// The file that the tool writes is flashed as it is.
fn boots_as_before(path: &Path, prints_figures: bool) -> Result<()> {
    let (tool, scratch, old_flash) = (Tool::build()?, tempfile::tempdir()?, parts::read_flash(path)?);
    let [old, new] = ["rootfs", "new"].map(|name| scratch.path().join(name));
    let (partition, size) = (old_flash.root()?, old_flash.root_volume()?.size);
    fs::write(&old, &old_flash.contents(partition)[..size])?;
    tool.install_in_image(&old, &new, &[])?;
    let (mut new_flash, root) = (old_flash.clone(), fs::read(&new)?);
    new_flash.write(&partition.name, &root)?;
    let figures = format!("{size} bytes became {}", root.len());
    if prints_figures {
        println!("     {figures}");
    }
    ensure!(root.len() * 100 <= size * (100 - LEAST_SAVING_PERCENT), "{figures}");

    // The kernel's own lines have times and sizes in them.
    let printed = |flash| {
        let console = emulator::console_until(&image_of(flash)?, "login: ")?;
        let (_, after_kernel) = console.split_once(" as init process\n").with_context(|| console.clone())?;
        anyhow::Ok(Vec::from_iter(
            after_kernel.lines().filter(|line| !line.starts_with('[')).map(str::to_owned),
        ))
    };
    let (before, after) = (printed(&old_flash)?, printed(&new_flash)?);
    ensure!(before == after, "it printed {before:#?}\nand now prints {after:#?}");
    Ok(())
}

/// The image with the agent and the fixture in it, and the dump that the tool makes of that.
fn old_and_new(path: &Path, tool: &Tool, scratch: &Path) -> Result<[Image; 2]> {
    let own = open_image(path, &Loader::Stock)?;
    own.root.add(build_fixture("image")?.path(), FIXTURE)?;
    let (old, new) = (own.image_with_agent()?, scratch.join("flash.bin"));
    tool.install_in_image(old.path(), &new, &["--exclude", FIXTURE])?;
    Ok([old, image_of(&RootImage::open(&new)?.flash.context("the result is not a dump")?)?])
}

fn image_of(flash: &Flash) -> Result<Image> {
    Image::of_esp32s3(xtask::system::emulator(Board::Esp32s3)?, flash)
}

fn programs_in(tool: &Tool, image: &Image) -> Result<Vec<String>> {
    let report = tool.json("size", image.path(), &["--exclude", FIXTURE, "--exclude", emulator::AGENT])?;
    let programs = report["programs"].as_array().into_iter().flatten().filter_map(|it| it["path"].as_str());
    let programs: Vec<String> = programs.map(Into::into).collect();
    ensure!(!programs.is_empty(), "size finds no programs: {report:#}");
    Ok(programs)
}

fn has_the_same_programs(path: &Path) -> Result<()> {
    let (tool, scratch) = (Tool::build()?, tempfile::tempdir()?);
    let [old, new] = old_and_new(path, &tool, scratch.path())?;
    let (mut before, mut after) = (Machine::boot(&old, &[])?, Machine::boot(&new, &[])?);
    // Every program knows no such option, or else prints its help.
    for program in programs_in(&tool, &old)? {
        let job = Job::new([&program, "--help"]);
        let (expected, output) = (before.run(&job)?, after.run(&job)?);
        ensure!(expected.stdout.len() + expected.stderr.len() > 0, "{program} prints nothing");
        ensure!(output == expected, "{program} gave {expected:?}\nand now gives {output:?}");
    }
    compare_with_kernel(&mut after, new.path()).map(drop)
}

/// None of these programs, and not this kernel, had a part in fitting `list`'s constants.
fn ram_is_predicted(path: &Path, prints_figures: bool) -> Result<()> {
    let (tool, scratch) = (Tool::build()?, tempfile::tempdir()?);
    let [_, image] = old_and_new(path, &tool, scratch.path())?;
    // The guest is told of the library by a variable, and the tool by a copy of /etc.
    let (etc, library) = (scratch.path().join("etc"), format!("{FIXTURE}/libwait.so"));
    let flash = parts::read_flash(path)?;
    let tree = match flash.find("etc") {
        Some(partition) => xtensa_fdpic_image::jffs2::read(flash.contents(partition))?.root,
        None => flash.root_volume()?.root.child(b"etc").context("the root has no /etc")?.clone(),
    };
    xtensa_fdpic_image::folder::unpack(&tree, &etc)?;
    fs::write(etc.join("ld.so.preload"), &library)?;

    let compare = |program: &String| {
        let report = tool.json("list", image.path(), &[program, "--etc", &etc.to_string_lossy()])?;
        let is_large = report["process"]["ram"].as_u64() > Some(LARGEST_OF_MANY);
        let mut job =
            Job::new([&*format!("{FIXTURE}/measure"), if is_large { "ram-few" } else { "ram" }, program]);
        job.environment.push(format!("LD_PRELOAD={library}"));
        let measured = succeed(&mut Machine::boot(&image, &[])?, &job)?;
        ram::compare(program, &report, &measured, prints_figures)
    };
    programs_in(&tool, &image)?.iter().map(compare).collect::<Vec<_>>().into_iter().collect()
}
