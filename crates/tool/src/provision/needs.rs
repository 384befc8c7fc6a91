//! What a build needs of the host, and what the host's own package manager calls it.

use std::process::{Command, Stdio};
use std::{env, fs};

use anyhow::{Result, bail};

/// The `ID` or `ID_LIKE` words of /etc/os-release, and the command that installs packages there.
const FAMILIES: [(&str, &str); 5] = [
    ("debian ubuntu", "apt-get install"),
    ("fedora rhel centos", "dnf install"),
    ("arch", "pacman -S"),
    ("suse opensuse", "zypper install"),
    ("alpine", "apk add"),
];

#[derive(Clone, Copy)]
enum Thing {
    Program(&'static str),
    /// A module of pkg-config.
    Library(&'static str),
    Header(&'static str),
}

/// A thing, and its package in each of [`FAMILIES`].
#[derive(Clone, Copy)]
pub struct Need(Thing, [&'static str; FAMILIES.len()]);

const fn program(name: &'static str) -> Need {
    Need(Thing::Program(name), [name; FAMILIES.len()])
}

const ZLIB: Need =
    Need(Thing::Header("zlib.h"), ["zlib1g-dev", "zlib-devel", "zlib", "zlib-devel", "zlib-dev"]);
pub const CURL: Need = program("curl");
pub const ANY_BUILD: &[Need] = &[
    Need(Thing::Program("cc"), ["build-essential", "gcc", "gcc", "gcc", "build-base"]),
    program("make"),
    program("patch"),
    program("tar"),
    Need(Thing::Program("xz"), ["xz-utils", "xz", "xz", "xz", "xz"]),
    Need(Thing::Program("find"), ["findutils"; 5]),
    Need(Thing::Program("cmp"), ["diffutils"; 5]),
    ZLIB,
];
pub const EMULATOR: &[Need] = &[
    Need(Thing::Program("ninja"), ["ninja-build", "ninja-build", "ninja", "ninja", "samurai"]),
    program("meson"),
    program("perl"),
    program("bash"),
    Need(
        Thing::Program("pkg-config"),
        ["pkg-config", "pkgconf-pkg-config", "pkgconf", "pkg-config", "pkgconf"],
    ),
    Need(Thing::Library("glib-2.0"), ["libglib2.0-dev", "glib2-devel", "glib2", "glib2-devel", "glib-dev"]),
    Need(
        Thing::Library("pixman-1"),
        ["libpixman-1-dev", "pixman-devel", "pixman", "libpixman-1-0-devel", "pixman-dev"],
    ),
];
pub const GDB: &[Need] = &[
    Need(Thing::Program("c++"), ["g++", "gcc-c++", "gcc", "gcc-c++", "g++"]),
    Need(Thing::Header("gmp.h"), ["libgmp-dev", "gmp-devel", "gmp", "gmp-devel", "gmp-dev"]),
    Need(Thing::Header("expat.h"), ["libexpat1-dev", "expat-devel", "expat", "libexpat-devel", "expat-dev"]),
];

impl Need {
    pub fn debian_package(&self) -> &'static str {
        self.1[0]
    }
}

impl Thing {
    fn is_there(self) -> bool {
        let succeeds = |program: &str, arguments: &[&str]| {
            let mut command = Command::new(program);
            command.args(arguments).stdin(Stdio::null()).output().is_ok_and(|output| output.status.success())
        };
        match self {
            Self::Program(name) => env::split_paths(&env::var_os("PATH").unwrap_or_default())
                .any(|folder| folder.join(name).is_file()),
            Self::Library(name) => succeeds("pkg-config", &["--exists", name]),
            Self::Header(name) => succeeds("cc", &["-E", "-include", name, "-xc", "-"]),
        }
    }

    fn name(self) -> &'static str {
        let (Self::Program(name) | Self::Library(name) | Self::Header(name)) = self;
        name
    }
}

/// Installs nothing: the error has the command for that.
pub fn require(needs: &[Need]) -> Result<()> {
    let missing = Vec::from_iter(needs.iter().copied().filter(|need| !need.0.is_there()));
    if missing.is_empty() {
        return Ok(());
    }
    let release = fs::read_to_string("/etc/os-release").unwrap_or_default();
    bail!(advice(&missing, &release, rustix::process::geteuid().is_root()))
}

fn advice(missing: &[Need], release: &str, is_root: bool) -> String {
    let values =
        release.lines().filter_map(|line| line.strip_prefix("ID=").or(line.strip_prefix("ID_LIKE=")));
    let mut ids = values.flat_map(|value| value.trim_matches(['"', '\'']).split_whitespace());
    let family =
        ids.find_map(|id| FAMILIES.iter().position(|(known, _)| known.split(' ').any(|it| it == id)));
    let things = Vec::from_iter(missing.iter().map(|need| need.0.name())).join(", ");
    let mut packages = Vec::from_iter(missing.iter().map(|need| need.1[family.unwrap_or_default()]));
    packages.sort_unstable();
    packages.dedup();
    let (packages, sudo) = (packages.join(" "), if is_root { "" } else { "sudo " });
    match family.map(|family| FAMILIES[family].1) {
        Some(install) => {
            format!("this host lacks {things}. Run this, and try again:\n  {sudo}{install} {packages}")
        }
        None => {
            format!("this host lacks {things}. Install them, and try again. Debian calls them: {packages}")
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn packages_are_named_as_the_host_names_them() {
        for (release, end) in [
            ("ID=debian\n", "sudo apt-get install libglib2.0-dev zlib1g-dev"),
            ("ID=linuxmint\nID_LIKE=\"ubuntu debian\"\n", "sudo apt-get install libglib2.0-dev zlib1g-dev"),
            (
                "VERSION_ID=\"9\"\nID=\"rocky\"\nID_LIKE=\"rhel fedora\"\n",
                "sudo dnf install glib2-devel zlib-devel",
            ),
            ("ID=manjaro\nID_LIKE=arch\n", "sudo pacman -S glib2 zlib"),
            ("ID=poky\n", "Debian calls them: libglib2.0-dev zlib1g-dev"),
        ] {
            let text = advice(&[ZLIB, EMULATOR[5]], release, false);
            assert!(text.starts_with("this host lacks zlib.h, glib-2.0.") && text.ends_with(end), "{text}");
        }
        assert!(advice(&[ZLIB], "ID=alpine", true).ends_with("\n  apk add zlib-dev"));
    }

    #[test]
    fn each_kind_of_thing_is_looked_for() {
        assert!(Thing::Program("sh").is_there() && Thing::Header("stdio.h").is_there());
        for absent in [Thing::Program("no-such"), Thing::Library("no-such"), Thing::Header("no-such.h")] {
            assert!(!absent.is_there());
        }
    }
}
