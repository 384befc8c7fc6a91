//! What the tarball holds, and what its tool can do with nothing else.

use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Result, ensure};
use xtask::board::{Board, FileSystem};
use xtask::root::{Rootfs, TestRoot};
use xtask::variant::System;
use xtensa_fdpic::emulator::{Job, Machine};
use xtensa_fdpic::process;

use super::newcomer::{Newcomer, PREFIX, tarball};
use super::sample::Sample;
use super::sources::commit_sources;
use crate::debug::command_tests;
use crate::tool::fixture::succeed;
use crate::tool::stack::reported_stack;

/// A reference root keeps libraries beside its programs.
const REFERENCE_OPTIONS: &str = "--library-path '$ORIGIN'";
const SHIPPED: [&str; 18] = [
    "bin/xtensa-fdpic",
    "bin/xtensa-fdpic-gdb",
    "include/xtensa-fdpic/hotreload.h",
    "share/doc/xtensa-fdpic/LICENSE-APACHE",
    "share/doc/xtensa-fdpic/LICENSE-MIT",
    "share/doc/xtensa-fdpic/LICENSE-THIRD-PARTY",
    "share/doc/xtensa-fdpic/third-party/SOURCES",
    "share/doc/xtensa-fdpic/third-party/gdb/COPYING",
    "share/doc/xtensa-fdpic/third-party/gdb/toolchain/gdb-13-fdpic.patch",
    "share/doc/xtensa-fdpic/third-party/libraries/libglib2.0-0",
    "share/doc/xtensa-fdpic/third-party/qemu/COPYING",
    "share/doc/xtensa-fdpic/third-party/qemu/qemu/esp32s3/build-emulator",
    "share/xtensa-fdpic/buildroot/external.mk",
    "share/xtensa-fdpic/gdb/xtensa_fdpic.py",
    "share/xtensa-fdpic/ld-xtensa-fdpic.so",
    "share/xtensa-fdpic/ld-xtensa-fdpic.so.debug",
    "share/xtensa-fdpic/libxtensa-fdpic-crash.so",
    "share/xtensa-fdpic/xtensa-fdpic-server",
];

pub fn has_every_part() -> Result<()> {
    let listing = process::output(Command::new("tar").arg("-tf").arg(tarball()?))?;
    let names: Vec<&str> = listing.lines().filter_map(|line| Some(line.split_once('/')?.1)).collect();
    let missing: Vec<&str> = SHIPPED.into_iter().filter(|name| !names.contains(name)).collect();
    ensure!(missing.is_empty(), "the tarball lacks {missing:?}");
    Ok(())
}

/// Everything is compiled again, in another folder, with another umask, time zone and locale.
pub fn is_reproducible() -> Result<()> {
    let (first, folder) = (tarball()?, tempfile::tempdir()?);
    let script =
        "umask 077 && git clone --quiet \"$0\" 'other checkout' && cd 'other checkout' && cargo xtask dist";
    let mut shell = Command::new("sh");
    shell.args(["-c", script]).arg(commit_sources()?).current_dir(folder.path());
    shell.envs([("TZ", "Pacific/Auckland"), ("LC_ALL", "C"), ("CARGO_PROFILE_DEV_DEBUG", "false")]);
    let second = process::output(shell.env_remove("CARGO_TARGET_DIR"))?;
    ensure!(Path::new(second.trim()) != first, "the second build was made in the checkout");
    ensure!(
        fs::read(first)? == fs::read(second.trim())?,
        "a fresh clone's tarball differs from {}",
        first.display()
    );
    Ok(())
}

pub fn needs_only_glibc() -> Result<()> {
    const GLIBC: [&str; 5] = ["libc.so.", "libm.so.", "libdl.so.", "libpthread.so.", "libutil.so."];
    let user = Newcomer::with_tarball()?;
    let top = user.path(PREFIX).canonicalize()?;
    for program in ["qemu", "gdb"] {
        let listing = user.run(&format!("ldd \"$(xtensa-fdpic path {program})\""), 0)?;
        let libraries = Vec::from_iter(listing.lines().filter_map(|line| line.trim().split_once(" => ")));
        let is_at_hand = |(name, place): &(&str, &str)| {
            Path::new(place).starts_with(&top) || GLIBC.iter().any(|known| name.starts_with(known))
        };
        ensure!(libraries.len() > 2 && libraries.iter().all(is_at_hand), "{program} has:\n{listing}");
    }
    let python = "xtensa-fdpic-gdb --batch -x xtensa-fdpic/share/xtensa-fdpic/gdb/xtensa_fdpic.py -ex 'python print(os.__file__)'";
    let printed = user.run(python, 0)?;
    ensure!(Path::new(printed.trim()).starts_with(&top), "gdb's Python said: {printed}");
    Ok(())
}

/// With nothing built, and nothing left in the home.
pub fn does_every_job(sample: &Sample) -> Result<()> {
    let user = Newcomer::with_tarball()?;
    user.give_image(sample)?;
    user.run("xtensa-fdpic install build --pack --with debug-server,crash-reports --output new", 0)?;
    user.expect("xtensa-fdpic run new -- uname -a", 0, &["Linux ", " xtensa"])?;
    user.run("xtensa-fdpic run new -- sh -c 'exit 7'", 7)?;
    let statistics = |image: &str| {
        user.run(&format!("xtensa-fdpic run {image} -- sh -c 'LD_DEBUG=statistics /bin/ls'"), 0)
    };
    ensure!(reported_stack(&statistics("build --stock")?).is_err(), "--stock ran our loader");
    reported_stack(&statistics("build")?)?;
    let companions = "xtensa-fdpic-server --version; LD_DEBUG=crash sh -c \"kill -SEGV \\$\\$\"; :";
    let script = format!("xtensa-fdpic run new --stock -- sh -c '{companions}'");
    user.expect(&script, 0, &["xtensa-fdpic-server 0.", "crash: format 1: SIGSEGV"])?;
    user.expect("xtensa-fdpic bench new", 0, &["| Instructions | Installed (0.", "| `true` | "])?;
    user.expect(
        "xtensa-fdpic bench build --profile /bin/true",
        0,
        &[" kernel\n", " in the loader\n", "Relocator"],
    )?;
    command_tests::debugs_a_plugin(|program| {
        let mut shell = user.shell("exec timeout --foreground 300 xtensa-fdpic debug build \"$0\" \"$@\"");
        shell.arg(program);
        Ok(shell)
    })?;
    ensure!(!user.path(".cache").exists(), "the tarball's tool has used a cache");
    Ok(())
}

/// In an image and in a folder. Both then boot.
pub fn installs_in(system: System) -> Result<()> {
    let (user, root) = (Newcomer::with_tarball()?, system.root()?);
    process::output(Command::new("cp").arg("-a").arg(root.path()).arg(user.path("root")))?;
    // On this board, a flash holds nothing but the root.
    fs::copy(root.board_image(Board::Dc233c, FileSystem::Cramfs)?.path(), user.path("rootfs.cramfs"))?;
    let options = if system == System::Project { "" } else { REFERENCE_OPTIONS };
    for (root, output) in [("rootfs.cramfs", "--output new.cramfs"), ("root", "")] {
        for command in ["check", "size", &format!("install --pack --debug-dir symbols {output}")] {
            user.run(&format!("xtensa-fdpic {command} {root} {options}"), 0)?;
        }
    }
    let size = |path: &str| fs::metadata(user.path(path)).map(|file| file.len());
    ensure!(size("root/bin/busybox")? < size("symbols/bin/busybox.debug")?, "BusyBox has not been packed");

    let of_image =
        xtask::image::of_root(&fs::read(user.path("new.cramfs"))?, Board::Dc233c, FileSystem::Cramfs)?;
    for image in
        [of_image, Rootfs::open(&user.path("root"), &Default::default())?.usual_image(Board::Dc233c)?]
    {
        // Stock reports no mark, so this shows whose loader ran.
        let job = Job::new(["sh", "-c", "LD_DEBUG=statistics /bin/ls 2>&1"]);
        reported_stack(&succeed(&mut Machine::boot(&image, &[])?, &job)?)?;
    }
    Ok(())
}
