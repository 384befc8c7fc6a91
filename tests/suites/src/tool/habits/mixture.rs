//! Fills a root with programs, each with its own choice of habits.

use std::io::Write;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use anyhow::Result;
use sha2::{Digest, Sha256};
use xtensa_fdpic::process;

use super::edit;
use crate::tool::fixture::Tool;

const PROGRAMS: usize = 12;
/// As in tests/tool/habits/main.c.
const STARTED: &str = "started: from the library 42\n";
/// Names another patchelf than Debian's. Each version leaves other marks.
const PATCHELF_VARIABLE: &str = "PATCHELF";

/// One name by which a program is run.
#[derive(Clone)]
pub struct Program {
    pub path: String,
    /// What it prints if it starts.
    pub output: String,
    pub habits: Vec<String>,
}

pub struct Mixture<'a> {
    state: [u8; 32],
    root: &'a Path,
    fixture: &'a Path,
    prefix: &'a str,
    tool: &'a Tool,
    /// The choices that have been made for the present program.
    habits: Vec<String>,
}

impl<'a> Mixture<'a> {
    /// `root` has libc in `/lib`.
    pub fn new(seed: u64, root: &'a Path, fixture: &'a Path, prefix: &'a str, tool: &'a Tool) -> Self {
        Self {
            state: Sha256::digest(seed.to_le_bytes()).into(),
            root,
            fixture,
            prefix,
            tool,
            habits: Vec::new(),
        }
    }

    /// The first choice is the plain one, and is as likely as `weight` others.
    fn choose(&mut self, weight: usize, choices: &[&'static str]) -> &'static str {
        self.state = Sha256::digest(self.state).into();
        let number = usize::from(u16::from_le_bytes([self.state[0], self.state[1]]));
        let choice = choices[(number % (choices.len() - 1 + weight)).saturating_sub(weight - 1)];
        self.habits.extend((!choice.is_empty()).then(|| choice.into()));
        choice
    }

    fn at(&self, path: &str) -> PathBuf {
        self.root.join(&path[1..])
    }

    fn patchelf(&self, file: &str, arguments: &[&str]) -> Result<()> {
        let program = env::var_os(PATCHELF_VARIABLE).unwrap_or_else(|| "patchelf".into());
        process::output(Command::new(program).args(arguments).arg(self.at(file))).map(drop)
    }

    pub fn fill(mut self) -> Result<Vec<Program>> {
        for folder in ["/bin", "/proc", "/tmp", "/usr/bin", "/usr/lib/debug"] {
            fs::create_dir_all(self.at(folder))?;
        }
        symlink("ld-uClibc.so.0", self.at("/lib/ld.so.1"))?;
        let mut programs = Vec::new();
        for number in 0..PROGRAMS {
            let names = self.add_program(number)?;
            let file = fs::read(self.at(&names[0]))?;
            let end = String::from_utf8_lossy(&file[file.len() - 16..]);
            let output =
                if end.starts_with("PAYLOAD") { format!("{STARTED}{end}\n") } else { STARTED.into() };
            let habits = std::mem::take(&mut self.habits);
            programs.extend(names.into_iter().map(|path| Program {
                path,
                output: output.clone(),
                habits: habits.clone(),
            }));
        }
        self.rearrange()?;
        programs.iter_mut().for_each(|program| program.habits.extend(self.habits.clone()));
        Ok(programs)
    }

    /// Comes last, since the host would follow an absolute link out of the root.
    fn rearrange(&mut self) -> Result<()> {
        if !self.choose(1, &["", "absolute links in /lib"]).is_empty() {
            for path in
                fs::read_dir(self.at("/lib"))?.map(|entry| Ok(entry?.path())).collect::<Result<Vec<_>>>()?
            {
                if let Ok(target) = fs::read_link(&path) {
                    fs::remove_file(&path)?;
                    symlink(Path::new("/lib").join(target), path)?;
                }
            }
        }
        let merged = self.choose(1, &["", "usr/lib", "/usr/lib"]);
        if !merged.is_empty() {
            for entry in fs::read_dir(self.at("/lib"))?.collect::<Result<Vec<_>, _>>()? {
                fs::rename(entry.path(), self.at("/usr/lib").join(entry.file_name()))?;
            }
            fs::remove_dir(self.at("/lib"))?;
            symlink(merged, self.at("/lib"))?;
        }
        Ok(())
    }

    /// Returns its names.
    fn add_program(&mut self, number: usize) -> Result<Vec<String>> {
        let (home, own_name) = (format!("/opt/package-{number}"), format!("libf-{number}.so.1"));
        let (program, folder) = (format!("{home}/bin/app"), format!("{home}/lib"));
        fs::create_dir_all(self.at(&format!("{home}/bin")))?;
        fs::create_dir_all(self.at(&folder))?;
        let original = self.choose(1, &["pie", "no-pie", "pie-beside", "no-pie-beside"]);
        fs::copy(self.fixture.join(original), self.at(&program))?;

        let naming = self.choose(
            8,
            &["", "renamed", "renamed", "renamed into /usr/lib", "renamed into /usr/lib", "misnamed"],
        );
        let library = match naming {
            "renamed" => format!("{folder}/{own_name}"),
            "renamed into /usr/lib" => format!("/usr/lib/{own_name}"),
            _ => format!("{folder}/libf.so"),
        };
        let built =
            self.choose(12, &["libf.so", "libf-gnu.so", "libf-gnu.so", "libf-gnu.so", "libf-lacking.so"]);
        fs::copy(self.fixture.join(built), self.at(&library))?;
        let is_stripped_first = !self.choose(2, &["", "stripped first"]).is_empty();
        if is_stripped_first {
            process::output(
                Command::new(format!("{}strip", self.prefix)).args([self.at(&program), self.at(&library)]),
            )?;
        }
        if !naming.is_empty() {
            self.patchelf(&program, &["--replace-needed", "libf.so", &own_name])?;
            self.patchelf(&library, &["--set-soname", &own_name])?;
        }
        let run_paths: &[&str] = match self
            .choose(5, &["run path", "", "run path thrice", "run path thrice", "origin", "stale run path"])
        {
            "run path" => &[&folder],
            "run path thrice" => &["/a", "/aaaaaaaa", &folder],
            "origin" => &["$ORIGIN/../lib"],
            "stale run path" => &["/build/staging/lib"],
            _ => &[],
        };
        run_paths.iter().try_for_each(|path| self.patchelf(&program, &["--set-rpath", path]))?;
        if !self.choose(1, &["", "library's run path"]).is_empty() {
            ["/a", "/usr/local/lib"]
                .iter()
                .try_for_each(|path| self.patchelf(&library, &["--set-rpath", path]))?;
        }
        let loaders = ["", "/lib/ld.so.1", "/lib/ld.so.1", "/build/lib/ld-uClibc.so.0", "lib/ld-uClibc.so.0"];
        match self.choose(16, &loaders) {
            "" => {}
            loader => self.patchelf(&program, &["--set-interpreter", loader])?,
        }
        for (file, name) in [(&program, "app"), (&library, "library")] {
            self.habits.push(format!("then the {name}:"));
            self.finish(&self.at(file), &self.at(&format!("/usr/lib/debug/{name}-{number}")))?;
        }

        let mut names = vec![program.clone()];
        for kind in ["hard link", "absolute link", "relative link"] {
            let name =
                format!("/{}/{}-{number}", if kind == "hard link" { "usr/bin" } else { "bin" }, &kind[..4]);
            match self.choose(3, &["", kind]) {
                "" => continue,
                "hard link" => fs::hard_link(self.at(&program), self.at(&name))?,
                "absolute link" => symlink(&program, self.at(&name))?,
                _ => symlink(format!("..{program}"), self.at(&name))?,
            }
            names.push(name);
        }
        Ok(names)
    }

    /// Strips a file in one way or another, and may append to it.
    fn finish(&mut self, file: &Path, side_file: &Path) -> Result<()> {
        let (tool, prefix) = (self.tool, self.prefix);
        let binutils = |name: &str| Command::new(format!("{prefix}{name}"));
        // Each of these refuses some of what patchelf makes, and then leaves the file alone.
        let attempt = |command: &mut Command| command.arg(file).output().map(drop);
        match self.choose(
            1,
            &["", "strip", "eu-strip", "objcopy", "sstrip", "sstrip -z", "trimmed", "overhang", "packed"],
        ) {
            "strip" => attempt(&mut binutils("strip"))?,
            "eu-strip" => attempt(Command::new("eu-strip").arg("-f").arg(side_file))?,
            "objcopy" => drop(binutils("objcopy").arg("--only-keep-debug").args([file, side_file]).output()?),
            "sstrip" => edit::drop_sections(file)?,
            "sstrip -z" => edit::drop_sections(file).and_then(|()| edit::trim_zeros(file))?,
            "trimmed" => edit::trim_zeros(file)?,
            "overhang" => edit::overhang(file, 20)?,
            "packed" => attempt(&mut tool.command("pack"))
                .map_err(Into::into)
                .and_then(|()| edit::erase_record(file))?,
            _ => {}
        }
        if !self.choose(3, &["", "appended"]).is_empty() {
            let payload = format!("{}PAYLOAD {:8x}", "data\n".repeat(self.state[2].into()), self.state[3]);
            fs::File::options().append(true).open(file)?.write_all(payload.as_bytes())?;
        }
        Ok(())
    }
}
