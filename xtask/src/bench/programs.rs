//! The programs and libraries that the benchmark runs.

use crate::checkout::project_root;
use crate::system;
use anyhow::Result;
use rayon::prelude::*;
use std::fmt::Write;
use std::fs;
use std::path::PathBuf;
use std::process::Command;
use xtensa_fdpic::provision::cache::{self, Job, Key};

const MEASURING_SOURCES: [&str; 3] = ["qemu/bench/calls.c", "qemu/bench/clock.h", "qemu/bench/plugin.c"];
const STARTED_SOURCES: [&str; 2] = ["qemu/bench/program.c", "xtask/src/bench/programs.rs"];

/// A program on a chain of libraries, in which each function calls its namesake in the one before, and libc.
struct Chain {
    folder: &'static str,
    program: &'static str,
    libraries: usize,
    functions: usize,
    /// In each library's data.
    pointers: usize,
}

const fn growth(folder: &'static str, libraries: usize, functions: usize, pointers: usize) -> Chain {
    Chain { folder, program: "main", libraries, functions, pointers }
}

const CHAINS: [Chain; 7] = [
    Chain { folder: ".", program: "eight", libraries: 8, functions: 200, pointers: 0 },
    growth("libraries-1", 8, 20, 0),
    growth("libraries-10", 80, 20, 0),
    growth("symbols-1", 2, 200, 0),
    growth("symbols-10", 2, 2000, 0),
    growth("relocations-1", 1, 2, 4000),
    growth("relocations-10", 1, 2, 40000),
];

/// The folder of the programs whose starts are measured. Its contents go in /bench.
pub fn started() -> Result<PathBuf> {
    let prefix = system::toolchain()?.prefix;
    let key = Key::new().text(&prefix).files(project_root(), &STARTED_SOURCES)?;
    cache::step("benchmark-programs", &key, |job| {
        let compiler = Compiler { job, prefix: &prefix };
        compiler.build(".", "static", "program.c", "-static -no-pie")?;
        compiler.build(".", "hello", "program.c", "-pie")?;
        CHAINS.par_iter().try_for_each(|chain| chain.build(&compiler))
    })
}

/// The same for the programs that measure calls.
pub fn measuring() -> Result<PathBuf> {
    let prefix = system::toolchain()?.prefix;
    let key = Key::new().text(&prefix).files(project_root(), &STARTED_SOURCES)?;
    cache::step("benchmark-tools", &key.files(project_root(), &MEASURING_SOURCES)?, |job| {
        let compiler = Compiler { job, prefix: &prefix };
        compiler.build(".", "calls", "calls.c", "-pie")?;
        compiler.build(".", "libplugin.so", "plugin.c", "-shared")?;
        compiler.build(".", "libtls.so", "plugin.c", "-shared -DWITH_TLS")
    })
}

struct Compiler<'a> {
    job: &'a Job,
    prefix: &'a str,
}

impl Compiler<'_> {
    /// A relative `source` is in qemu/bench.
    fn build(&self, folder: &str, output: &str, source: impl Into<PathBuf>, flags: &str) -> Result<()> {
        let folder = self.job.out.join(folder);
        fs::create_dir_all(&folder)?;
        let mut gcc = Command::new(format!("{}gcc", self.prefix));
        gcc.current_dir(folder)
            .arg(project_root().join("qemu/bench").join(source.into()))
            .args(["-o", output]);
        gcc.args("-Os -s -fPIC -D_GNU_SOURCE -L. -Wl,--no-as-needed,-rpath-link,.".split(' '));
        self.job.run(gcc.args(flags.split_whitespace()))
    }
}

impl Chain {
    fn build(&self, compiler: &Compiler) -> Result<()> {
        let mut previous = String::new();
        for number in 0..self.libraries {
            let (name, source) = (format!("libl{number}.so"), format!("{}-{number}.c", self.folder));
            let source = compiler.job.scratch.join(source);
            fs::write(&source, self.library(number)?)?;
            compiler.build(self.folder, &name, source, &format!("-shared -Wl,-soname,{name} {previous}"))?;
            previous = format!("-ll{number}");
        }
        let (last, expected) = (self.libraries - 1, 2 * self.libraries);
        let flags = format!("-pie -DFIRST_CALL=component{last}_operation_1 -DEXPECTED={expected} {previous}");
        compiler.build(self.folder, self.program, "program.c", &flags)
    }

    fn library(&self, number: usize) -> Result<String> {
        let mut text = format!("#include <stdlib.h>\nint state{number}[40] = {{ 1 }};\n");
        for function in 0..self.functions {
            let name = |number: usize| format!("component{number}_operation_{function}");
            let mut sum = format!("atoi(text) + {function}");
            if let Some(before) = number.checked_sub(1) {
                writeln!(text, "int {}(char *);", name(before))?;
                write!(sum, " + {}(text)", name(before))?;
            }
            writeln!(text, "int {}(char *text) {{ return {sum}; }}", name(number))?;
        }
        if self.pointers != 0 {
            writeln!(
                text,
                "static char own; char *pointers[] = {{ [0 ... {}] = &own }};",
                self.pointers - 1
            )?;
        }
        Ok(text)
    }
}
