//! A file in `tests/gdb`, and the tests that it gives.

use std::fs;
use std::path::{Path, PathBuf};

use super::guest::Link;
use anyhow::Result;
use serde::Deserialize;
use xtask::board::{Board, FileSystem};

use super::transcript::PROMPT;

/// The extension keeps the program's file from gdb.
const EXTENSIONS_WARNING: &str = "warning: No executable has been specified and target does not support";
pub const CONNECT: &str = "connect";

/// What knows of FDPIC.
#[derive(Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Support {
    /// Our patch to gdb.
    Gdb,
    /// The Python extension, in a gdb without that patch.
    Extension,
    /// The same in a gdb that has the registers of the ESP32-S3's overlay.
    Overlay,
}

#[derive(Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Need {
    /// Our patch to gdb.
    Gdb,
    /// The registers of the ESP32-S3's overlay.
    Overlay,
    Tcp,
    Serial,
    TwoBuses,
    /// A kernel that offers the core's breakpoints, as only users' images have.
    Hardware,
    /// One of our boards, and no user's image. Their kernels lack the core's breakpoints.
    Project,
}

#[derive(Clone, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct Script {
    /// A shell script for the guest. `$SERVER` is the server with its link.
    pub guest: String,
    /// What gdb is told, and must print. It runs in a folder where `root` is the guest's root. A line that starts
    /// with `[gdb] `, `[extension] ` or `[overlay] ` counts only with that [`Support`]; the second includes the third.
    transcript: String,
    /// Patterns for lines that the guest must print, in order.
    pub guest_output: String,
    /// The arguments of each `xtensa-fdpic pack` that runs in that folder before the guest boots.
    pub pack: Vec<String>,
    /// Whether the commands are those of gdb's machine interface.
    pub machine_interface: bool,
    pub stock: bool,
    /// Whether it also runs with [`Support::Overlay`].
    overlay: bool,
    levels: Vec<String>,
    /// If there are none, the board's usual one.
    file_systems: Vec<FileSystem>,
    needs: Vec<Need>,
}

impl Default for Script {
    fn default() -> Self {
        Self {
            guest: "exec $SERVER /app/main".into(),
            transcript: String::new(),
            guest_output: String::new(),
            pack: Vec::new(),
            machine_interface: false,
            stock: false,
            overlay: false,
            levels: vec!["O0".into()],
            file_systems: Vec::new(),
            needs: Vec::new(),
        }
    }
}

#[derive(Clone)]
pub struct Test {
    pub name: String,
    pub script: Script,
    pub level: String,
    pub file_system: FileSystem,
    pub link: Link,
    pub support: Support,
    pub image: Option<PathBuf>,
}

impl Test {
    /// Every level and file system is tried over TCP. With two buses, the first is also tried over the console,
    /// with the extension, and on each of `images`. The overlay's gdb gets the console, as its users have it.
    pub fn all_in(file: &Path, board: Board, images: &[(String, PathBuf)]) -> Result<Vec<Self>> {
        let script: Script = toml::from_str(&fs::read_to_string(file)?)?;
        let name = format!("gdb/{}", file.file_stem().unwrap_or_default().display());
        let usual = [board.usual_file_system()];
        let mut tests = Vec::new();
        for level in &script.levels {
            for file_system in if script.file_systems.is_empty() { &usual } else { &script.file_systems[..] }
            {
                tests.push(Self {
                    name: format!("{name}/{level}/{}", format!("{file_system:?}").to_lowercase()),
                    script: script.clone(),
                    level: level.clone(),
                    file_system: *file_system,
                    link: Link::Tcp,
                    support: Support::Gdb,
                    image: None,
                });
            }
        }
        if let Some(first) = tests.first().filter(|_| board.has_two_buses()).cloned() {
            let serial = Self { name: format!("{name}/serial"), link: Link::Serial, ..first.clone() };
            tests.extend(images.iter().map(|(image, path)| Self {
                name: format!("{name}/image/{image}"),
                image: Some(path.clone()),
                ..serial.clone()
            }));
            tests.push(serial);
            if script.overlay {
                let over_console = tests.iter().filter(|test| test.link == Link::Serial).cloned();
                tests.extend(Vec::from_iter(over_console.map(|test| Self {
                    name: format!("{}/overlay", test.name),
                    support: Support::Overlay,
                    ..test
                })));
            }
            tests.push(Self { name: format!("{name}/extension"), support: Support::Extension, ..first });
        }
        tests.retain(|test| script.needs.iter().all(|need| test.has(*need, board)));
        Ok(tests)
    }

    fn has(&self, need: Need, board: Board) -> bool {
        match need {
            Need::Gdb => self.support == Support::Gdb,
            Need::Overlay => self.support == Support::Overlay,
            Need::Tcp => self.link == Link::Tcp,
            Need::Serial => self.link == Link::Serial,
            Need::TwoBuses => board.has_two_buses(),
            Need::Hardware => self.image.is_some(),
            Need::Project => self.image.is_none(),
        }
    }

    pub fn transcript(&self) -> String {
        let own: &[&str] = match self.support {
            Support::Gdb => &["[gdb]"],
            Support::Extension => &["[extension]"],
            Support::Overlay => &["[extension]", "[overlay]"],
        };
        let lines = self.script.transcript.lines().filter_map(|line| match line.split_once(' ') {
            Some((tag @ ("[gdb]" | "[extension]" | "[overlay]"), rest)) => own.contains(&tag).then_some(rest),
            _ => Some(line),
        });
        let text: String = lines.map(|line| format!("{line}\n")).collect();
        let connect = format!("{PROMPT}{CONNECT}\n");
        match self.support {
            Support::Gdb => text,
            _ => text.replace(&connect, &format!("{connect}{EXTENSIONS_WARNING}\n")),
        }
    }
}
