//! A user's own program, added to an image that is then booted.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use tempfile::TempDir;
use xtask::board::{Board, FileSystem};
use xtask::root::{Loader, Rootfs, TestRoot};
use xtensa_fdpic::bench::COUNTED;
use xtensa_fdpic::emulator::{Job, Machine};
use xtensa_fdpic::process;
use xtensa_fdpic_image::{RootImage, cramfs, folder};

use crate::session::open_image;
use crate::tool::fixture::{Tool, build_fixture, succeed};

const GREETING: &str = "42 from flash and flash\n";
/// For an image whose files have both kinds of hash table. Others have less to lose.
const LEAST_SAVING_PERCENT: u64 = 16;

/// A folder with the results of tests/tool/edit, in which the tool runs.
pub struct Desk {
    tool: Tool,
    folder: TempDir,
}

impl Desk {
    pub fn new() -> Result<Self> {
        Ok(Self { tool: Tool::build()?, folder: build_fixture("edit")? })
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Returns what it prints.
    pub fn run(&self, subcommand: &str, image: &Path, arguments: &str) -> Result<String> {
        let mut command = self.tool.command(subcommand);
        process::output(command.current_dir(&self.folder).arg(image).args(arguments.split(' ')))
    }

    /// The project's own root, with the agent.
    pub fn own_root(&self) -> Result<PathBuf> {
        let (root, image) = (Rootfs::project()?, self.path("root.cramfs"));
        root.board_image(Board::Esp32s3, FileSystem::Cramfs)?;
        fs::write(&image, cramfs::write(&folder::gather(&root.host_path("/")?, None)?)?)?;
        Ok(image)
    }

    fn boot_own(&self, root: &str) -> Result<Machine> {
        Machine::boot(
            &xtask::image::of_root(&fs::read(self.path(root))?, Board::Esp32s3, FileSystem::Cramfs)?,
            &[],
        )
    }

    /// Adds the program and its library to `old`, and proves that removing them undoes that.
    fn add_and_remove(&self, old: &str, new: &str) -> Result<()> {
        self.run("add", old.as_ref(), &format!("greet:/usr/bin/ --sysroot . -o {new}"))?;
        self.run("remove", new.as_ref(), "/usr/bin/greet /lib/libgreet.so -o back.cramfs")?;
        let tree = |image: &str| {
            anyhow::Ok(
                Rootfs::open(&self.path(image), &Default::default())?
                    .image()
                    .context("no image")?
                    .volume
                    .root
                    .clone(),
            )
        };
        ensure!(tree(old)? == tree("back.cramfs")?, "removing has not given back the same tree");
        Ok(())
    }
}

fn expect(machine: &mut Machine, command: &str, expected: &str) -> Result<()> {
    let printed = succeed(machine, &Job::new(["sh", "-c", command]))?;
    ensure!(printed == expected, "`{command}` printed {printed:?}, and not {expected:?}");
    Ok(())
}

fn boot(image: &Path) -> Result<Machine> {
    Machine::boot(&open_image(image, &Loader::Stock)?.image_with_agent()?, &[])
}

pub fn is_added_to_own_root() -> Result<()> {
    let desk = Desk::new()?;
    desk.own_root()?;
    desk.add_and_remove("root.cramfs", "new.cramfs")?;
    expect(&mut desk.boot_own("new.cramfs")?, "/usr/bin/greet", GREETING)
}

pub fn own_root_is_pruned() -> Result<()> {
    let desk = Desk::new()?;
    desk.run(
        "add",
        &desk.own_root()?,
        "greet:/bin/ libgreet.so other/libgreet.so:/lib/libspare.so -o full.cramfs",
    )?;
    desk.tool.install_in_image(&desk.path("full.cramfs"), &desk.path("packed.cramfs"), &[])?;
    desk.run("pack", "packed.cramfs".as_ref(), "--prune -o pruned.cramfs")?;
    let size = |image: &str| {
        let tree = RootImage::open(&desk.path(image))?.volume.root;
        let library = tree.find("/lib/libgreet.so".as_ref()).map(|node| &node.content);
        let Some(xtensa_fdpic_image::Content::File(bytes, _)) = library else {
            anyhow::bail!("{image} lacks the library")
        };
        Ok(bytes.len())
    };
    ensure!(
        size("pruned.cramfs")? + 4096 <= size("packed.cramfs")?,
        "the library has kept the pages of its hash table"
    );
    desk.run("add", "pruned.cramfs".as_ref(), "cancel:/bin/ -o new.cramfs")?;
    expect(&mut desk.boot_own("new.cramfs")?, "/bin/greet && /bin/cancel", &format!("{GREETING}cancelled\n"))
}

/// With a start-up script too, which goes into the partition for /etc.
pub fn is_added_to(image: &Path) -> Result<()> {
    let desk = Desk::new()?;
    desk.tool.install_in_image(image, &desk.path("old"), &[])?;
    desk.add_and_remove("old", "new")?;
    fs::write(desk.path("S99greet"), "#!/bin/sh\n/usr/bin/greet > /tmp/greeting\n")?;
    desk.run("add", "new".as_ref(), "S99greet:/etc/init.d/ -o started")?;

    let (mut before, mut after) = (boot(&desk.path("old"))?, boot(&desk.path("started"))?);
    expect(&mut after, "cat /tmp/greeting", GREETING)?;
    let listing = "cd /etc; ls -ld passwd shadow init.d/rcS; cat passwd services init.d/rcS";
    expect(&mut after, listing, &succeed(&mut before, &Job::new(["sh", "-c", listing]))?)?;
    expect(
        &mut after,
        "echo kept > /etc/note; cat /etc/note; dmesg | grep -ci 'jffs2.*\\(magic\\|crc\\|empty\\)'; :",
        "kept\n0\n",
    )
}

pub fn is_pruned(image: &Path, prints_figures: bool) -> Result<()> {
    let desk = Desk::new()?;
    let (new, loader) = (desk.path("new"), xtask::loader::build()?);
    let arguments =
        ["--pack", "--prune", "-o", &new.to_string_lossy(), "--loader", &loader.to_string_lossy()];
    let report = desk.tool.json("install", image, &arguments)?;
    let [before, after] = ["before", "after"].map(|key| report["image"][key].as_u64().unwrap_or_default());
    if prints_figures {
        println!("     {before} bytes became {after}");
    }
    let has_both_tables = report["pack"]["pruned"]["hash_tables"].get(0).is_some();
    let least = if has_both_tables { LEAST_SAVING_PERCENT } else { 1 };
    ensure!(after != 0 && after * 100 <= before * (100 - least), "{before} bytes became {after}");

    let (mut old, mut new) = (boot(image)?, boot(&new)?);
    for (_, command) in COUNTED {
        let job = Job::new(["sh", "-c", &format!("{command} 2>&1; echo $?")]);
        // These show sizes, which are meant to change, and the kernel's passing threads.
        let steady = |text: String| match command {
            "/bin/ls -l /" | "/bin/ps" => {
                let lines = text.lines().filter(|line| !line.ends_with(']'));
                lines
                    .map(|line| line.replace(|it: char| it.is_ascii_digit() || it == ' ', "") + "\n")
                    .collect()
            }
            _ => text,
        };
        let (expected, printed) = (steady(succeed(&mut old, &job)?), steady(succeed(&mut new, &job)?));
        ensure!(printed == expected, "`{command}` printed\n{expected}\nand now prints\n{printed}");
    }
    Ok(())
}
