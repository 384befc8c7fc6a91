//! The test system: cross toolchain, kernel and userland, each built on first use and then cached.

pub mod sources;

use std::panic::resume_unwind;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::thread;

use anyhow::{Result, bail};
use xtensa_fdpic::provision::cache::{self, Key};
use xtensa_fdpic::provision::programs::{GDB, Program, QEMU, QEMU_SOURCE};
use xtensa_fdpic::provision::recipe::Recipe;
use xtensa_fdpic::provision::source::Source;

use crate::apt;
use crate::board::Board;
use crate::checkout::project_root;

const BASIC_PACKAGES: &[&str] =
    &["build-essential", "bzip2", "ca-certificates", "curl", "gawk", "texinfo", "xz-utils"];
const ARCHIVE_IN: &str = "toolchain/archive-in";
const TARGET: &str = "xtensa-dc233c-linux-uclibcfdpic";
const LIBC_VARIANTS: [&str; 3] = ["ssp", "nothreads", "linuxthreads"];

/// A cross compiler and the libraries that it links against.
pub struct Toolchain {
    /// Append `gcc`, `ld`, `strip` and so on to get a tool's path.
    pub prefix: String,
    /// Shared libraries and the stock loader are in `lib`, target programs in `usr/bin` and `sbin`.
    pub sysroot: PathBuf,
}

impl Toolchain {
    fn at(folder: &Path) -> Self {
        Self { prefix: tool_prefix(folder), sysroot: folder.join("sysroot") }
    }
}

/// What QEMU boots.
pub struct Kernel {
    /// An ELF file for the dc233c, and what goes in flash for the ESP32-S3.
    pub file: PathBuf,
    pub dtb: PathBuf,
    /// Use this in place of `dtb` when QEMU is given `-nic user,model=open_eth`.
    pub network_dtb: PathBuf,
}

/// QEMU's description of the dc233c core. Like the next two, it is to be read only.
pub fn core_source() -> Result<PathBuf> {
    unpacked("core", &QEMU_SOURCE)
}

pub fn uclibc_source() -> Result<PathBuf> {
    unpacked("uclibc", &sources::UCLIBC)
}

pub fn busybox_source() -> Result<PathBuf> {
    unpacked("busybox", &sources::BUSYBOX)
}

/// The FDPIC binutils' prefix: append `as`, `ld` and so on to get a tool's path.
pub fn binutils() -> Result<String> {
    Ok(tool_prefix(&fdpic_binutils()?))
}

/// The C compiler, with uClibc-ng and libgcc_s.
pub fn toolchain() -> Result<Toolchain> {
    Ok(Toolchain::at(&c_toolchain()?))
}

/// All of [`toolchain`], plus the C++ compiler and libstdc++.
pub fn cxx_toolchain() -> Result<Toolchain> {
    let recipe = recipe("libstdc++", "toolchain/build-libstdc++")?;
    Ok(Toolchain::at(
        &recipe
            .step(&c_toolchain()?)
            .step(&compiler()?)
            .step(&cxx_compiler()?)
            .build(with(COMPILER_PACKAGES))?,
    ))
}

/// The C compiler with another build of uClibc-ng, from `toolchain/uclibc-NAME.config`.
pub fn libc_variant(name: &str) -> Result<Toolchain> {
    let options = format!("toolchain/uclibc-{name}.config");
    if !project_root().join(&options).exists() {
        bail!("there is no libc variant {name}: {options} is missing");
    }
    let mut uclibc = uclibc_source()?;
    // These builds have no thread-local storage.
    if name != "ssp" {
        let patch = project_root().join("toolchain/uclibc-nothreads.patch");
        uclibc = patched("uclibc-nothreads-source", &uclibc, &patch)?;
    }
    let recipe = libc_recipe(&format!("uclibc-{name}"), &uclibc)?.file("toolchain/uclibc-variant.config")?;
    Ok(Toolchain::at(&recipe.file(&options)?.build(with(&[]))?))
}

/// The folder that holds `busybox`, and `busybox.links` with one applet's path a line.
pub fn busybox() -> Result<PathBuf> {
    let recipe = recipe("busybox", "toolchain/build-busybox")?.reads(&["toolchain/busybox.options"])?;
    recipe.step(&c_toolchain()?).step(&busybox_source()?).build(with(&[]))
}

pub fn kernel(board: Board) -> Result<Kernel> {
    let (name, folder, file, source) = match board {
        Board::Dc233c => ("kernel", "qemu/dc233c", "vmlinux", kernel_source()?),
        Board::Dc233cNewest => ("newest-kernel", "qemu/dc233c", "vmlinux", newest_kernel_source()?),
        _ => ("esp32s3-kernel", "qemu/esp32s3", "xipImage", kernel_source()?),
    };
    let mut recipe = recipe(name, "qemu/build-kernel")?
        .reads(&["qemu/kernel.config"])?
        .step(&source)
        .step(&plain_binutils()?)
        .file(&format!("{folder}/kernel.config"))?;
    if board.has_two_buses() {
        recipe = recipe.file("qemu/esp32s3/linux-6.12-esp32s3.patch")?;
    } else if board == Board::Dc233cNewest {
        recipe = recipe.file("qemu/dc233c/linux-newest.patch")?;
    }
    Ok(Kernel {
        file: recipe.build(with(&["gcc-xtensa-lx106", "flex", "bison", "bc"]))?.join(file),
        dtb: device_tree(folder, "board.dts")?,
        network_dtb: device_tree(folder, "network.dts")?,
    })
}

/// The `qemu-system-xtensa` that has the board.
pub fn emulator(board: Board) -> Result<PathBuf> {
    if !board.has_two_buses() {
        return apt::ensure(&["qemu-system-misc"]).map(|()| "qemu-system-xtensa".into());
    }
    own_or(&QEMU, emulator_folder)
}

/// With a network, which users' images have no use for.
pub fn emulator_folder() -> Result<PathBuf> {
    // Its own libraries, which a cache restored on a new machine lacks.
    apt::ensure(&["libglib2.0-0", "libpixman-1-0", "libslirp0"])?;
    QEMU.build("network", with(&[&QEMU.debian_packages()[..], &["libslirp-dev"]].concat()))
}

pub fn gdb() -> Result<PathBuf> {
    own_or(&GDB, gdb_folder)
}

/// The same gdb without our patch, as the extension's users have it.
pub fn unpatched_gdb() -> Result<PathBuf> {
    Ok(gdb_folder()?.join("bin/unpatched-gdb"))
}

/// The same with the ESP32-S3's own registers, as Espressif's gdb and Buildroot's have them.
pub fn overlay_gdb() -> Result<PathBuf> {
    Ok(gdb_folder()?.join("bin/overlay-gdb"))
}

/// With Python.
pub fn gdb_folder() -> Result<PathBuf> {
    apt::ensure(&["libpython3.11", "libexpat1", "libgmp10"])?;
    GDB.build("python", with(&[&GDB.debian_packages()[..], &["python3-dev"]].concat()))
}

fn own_or(program: &Program, folder: fn() -> Result<PathBuf>) -> Result<PathBuf> {
    match program.chosen(None) {
        Some(own) => program.find(Some(&own)),
        None => Ok(folder()?.join(program.file)),
    }
}

/// Builds all that a board needs to boot, so that no time limit is spent on it.
pub fn prepare(board: Board) -> Result<()> {
    let (kernel, emulator) = side_by_side(|| kernel(board), || emulator(board));
    kernel.and(emulator).map(drop)
}

/// Builds every piece in two lanes, so that a cold cache keeps both cores busy. A failure is left for the test that
/// needs the piece to report.
pub fn build_all() {
    let userland = || {
        busybox()?;
        let variants = || LIBC_VARIANTS.into_iter().try_for_each(|name| libc_variant(name).map(drop));
        let (cxx, variants) = side_by_side(cxx_toolchain, variants);
        cxx.and(variants)
    };
    let machines = || {
        [Board::Dc233c, Board::Esp32s3]
            .into_iter()
            .try_for_each(|board| kernel(board).and_then(|_| emulator(board)).map(drop))?;
        gdb()
    };
    drop(side_by_side(userland, machines));
}

/// So that no core idles while one build unpacks or configures. Unlike rayon's threads, these may wait for a lock.
pub fn side_by_side<A: Send, B>(first: impl FnOnce() -> A + Send, second: impl FnOnce() -> B) -> (A, B) {
    thread::scope(|scope| {
        let (first, second) = (scope.spawn(first), second());
        (first.join().unwrap_or_else(|panic| resume_unwind(panic)), second)
    })
}

/// The folder that holds the kernel's headers for user space.
pub fn kernel_headers() -> Result<PathBuf> {
    Ok(kernel_headers_step()?.join("include"))
}

fn tool_prefix(folder: &Path) -> String {
    format!("{}/bin/{TARGET}-", folder.display())
}

fn recipe(name: &str, script: &str) -> Result<Recipe<'static>> {
    Recipe::new(name, project_root(), script)
}

/// Installs the Debian packages that a recipe needs.
fn with(packages: &[&str]) -> impl FnOnce() -> Result<()> {
    || apt::ensure(&[BASIC_PACKAGES, packages].concat())
}

fn unpacked(name: &'static str, source: &'static Source) -> Result<PathBuf> {
    let recipe = recipe(&format!("{name}-source"), "toolchain/unpack-source")?.reads(&[ARCHIVE_IN])?;
    recipe.source(source).word(name).build(with(&[]))
}

fn patched(name: &str, source: &Path, patch: &Path) -> Result<PathBuf> {
    cache::step(name, &Key::new().step(source).file(patch)?, |job| {
        job.run(Command::new("cp").arg("-aT").arg(source).arg(&job.out))?;
        job.run(Command::new("patch").arg("-p1").arg("-i").arg(patch).current_dir(&job.out))
    })
}

const BINUTILS_PACKAGES: &[&str] = &["zlib1g-dev", "flex", "bison"];

fn binutils_recipe(name: &str) -> Result<Recipe<'static>> {
    let recipe = recipe(name, "toolchain/build-binutils")?.reads(&["toolchain/select-dc233c", ARCHIVE_IN])?;
    Ok(recipe.source(&sources::BINUTILS).step(&core_source()?))
}

/// The kernel and GCC are built with these, so that a change to the FDPIC patch rebuilds neither.
fn plain_binutils() -> Result<PathBuf> {
    binutils_recipe("plain-binutils")?.build(with(BINUTILS_PACKAGES))
}

fn fdpic_binutils() -> Result<PathBuf> {
    binutils_recipe("binutils")?.file("toolchain/binutils-2.40-fdpic.patch")?.build(with(BINUTILS_PACKAGES))
}

const COMPILER_PACKAGES: &[&str] = &["libgmp-dev", "libmpfr-dev", "libmpc-dev", "zlib1g-dev", "flex", "m4"];

fn compiler() -> Result<PathBuf> {
    let recipe =
        recipe("gcc", "toolchain/build-compiler")?.reads(&["toolchain/gcc-12-fdpic.patch", ARCHIVE_IN])?;
    recipe.source(&sources::GCC).step(&plain_binutils()?).build(with(COMPILER_PACKAGES))
}

fn cxx_compiler() -> Result<PathBuf> {
    recipe("g++", "toolchain/build-cxx-compiler")?.step(&compiler()?).build(with(COMPILER_PACKAGES))
}

fn kernel_source() -> Result<PathBuf> {
    let recipe = recipe("kernel-source", "toolchain/unpack-kernel")?.reads(&[ARCHIVE_IN])?;
    recipe.source_from(&sources::LINUX, sources::linux).build(with(&[]))
}

fn newest_kernel_source() -> Result<PathBuf> {
    let recipe = recipe("newest-kernel-source", "toolchain/unpack-newest-kernel")?.reads(&[ARCHIVE_IN])?;
    recipe.source(&sources::NEWEST_LINUX).build(with(&[]))
}

fn kernel_headers_step() -> Result<PathBuf> {
    recipe("kernel-headers", "toolchain/build-kernel-headers")?
        .step(&kernel_source()?)
        .build(with(&["rsync"]))
}

fn libc_recipe(name: &str, uclibc: &Path) -> Result<Recipe<'static>> {
    let (compiler, [binutils, headers]) =
        side_by_side(compiler, || [fdpic_binutils(), kernel_headers_step()]);
    recipe(name, "toolchain/build-libc")?
        .reads(&["toolchain/uclibc-ng-fdpic.patch"])?
        .step(&binutils?)
        .step(&compiler?)
        .step(&headers?)
        .step(uclibc)
        .file("toolchain/uclibc.config")
}

fn c_toolchain() -> Result<PathBuf> {
    // The compiler's own libraries, which a cache restored on a new machine lacks.
    apt::ensure(&["libmpc3"])?;
    libc_recipe("uclibc", &uclibc_source()?)?.build(with(&[]))
}

fn device_tree(board_folder: &str, name: &str) -> Result<PathBuf> {
    let (board, source) = (format!("{board_folder}/board.dts"), format!("{board_folder}/{name}"));
    let folder = cache::step("device-tree", &Key::new().files(project_root(), &[&board, &source])?, |job| {
        apt::ensure(&["device-tree-compiler"])?;
        let mut dtc = Command::new("dtc");
        job.run(dtc.arg("-qo").arg(job.out.join("board.dtb")).arg(project_root().join(&source)))
    })?;
    Ok(folder.join("board.dtb"))
}
