//! Our system call numbers, flags and structure offsets must be the kernel's.

#[path = "../../../crates/abi/src/numbers.rs"]
mod numbers;

use crate::system;
use std::fmt::Write;
use std::process::Command;
use xtensa_fdpic::process;

const PREAMBLE: &str = "
#include <asm/errno.h>
#include <asm/ioctls.h>
#include <asm/poll.h>
#include <asm/siginfo.h>
#include <asm/signal.h>
#include <asm/socket.h>
#include <asm/stat.h>
#include <asm/statfs.h>
#include <asm/termbits.h>
#include <asm/unistd.h>
#include <linux/fcntl.h>
#include <linux/futex.h>
#include <linux/in.h>
#include <linux/mman.h>
#include <linux/ptrace.h>
#include <linux/random.h>
#include <linux/sched.h>
#include <linux/stat.h>
#include <linux/tcp.h>
#include <linux/time.h>
#include <linux/wait.h>
#define STAT64_SIZE sizeof(struct stat64)
#define STAT64_DEV __builtin_offsetof(struct stat64, st_dev)
#define STAT64_INO __builtin_offsetof(struct stat64, st_ino)
#define STAT64_MODE __builtin_offsetof(struct stat64, st_mode)
#define STAT64_FILE_SIZE __builtin_offsetof(struct stat64, st_size)
#define STATFS_SIZE sizeof(struct statfs)
#define STATFS_FLAGS __builtin_offsetof(struct statfs, f_flags)
";

fn compare(numbers: &[(&str, u32)]) -> anyhow::Result<String> {
    let mut source = PREAMBLE.to_string();
    for (name, value) in numbers {
        writeln!(source, "_Static_assert({name} == {value}, \"{name} differs\");")?;
    }
    let file = tempfile::Builder::new().suffix(".c").tempfile()?;
    std::fs::write(&file, source)?;
    let mut gcc = Command::new(system::toolchain()?.prefix + "gcc");
    process::output(
        gcc.args(["-fsyntax-only", "-nostdinc", "-I"]).arg(system::kernel_headers()?).arg(file.path()),
    )
}

#[test]
fn every_number_is_the_kernels() {
    compare(numbers::ALL).unwrap();
}

#[test]
fn the_usual_value_of_a_flag_that_xtensa_moved_is_caught() {
    let error = compare(&[("MAP_ANONYMOUS", 0x20)]).unwrap_err();
    assert!(error.to_string().contains("MAP_ANONYMOUS differs"), "{error}");
}
