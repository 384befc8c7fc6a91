//! Installs the Debian packages that a command needs.

use anyhow::{Context, Result};
use std::collections::HashSet;
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::process::Command;
use std::sync::{Mutex, PoisonError};
use xtensa_fdpic::process;

const DPKG_STATUS: &str = "/var/lib/dpkg/status";

/// Installs those of `packages` that are missing, through sudo unless we are root.
pub fn ensure(packages: &[&str]) -> Result<()> {
    // apt waits for dpkg's lock, but not for the one on its package lists.
    static ONE_AT_A_TIME: Mutex<()> = Mutex::new(());
    let _guard = ONE_AT_A_TIME.lock().unwrap_or_else(PoisonError::into_inner);

    let status = fs::read(DPKG_STATUS)
        .with_context(|| format!("cannot read {DPKG_STATUS}: this command needs Debian 12"))?;
    let missing = missing(&String::from_utf8_lossy(&status), packages);
    if missing.is_empty() {
        return Ok(());
    }
    eprintln!("Installing {}", missing.join(" "));
    let install = || apt_get(&[&["install", "--yes", "--no-install-recommends"], &missing[..]].concat());
    // The package lists may be absent or out of date.
    install().or_else(|_| apt_get(&["update"]).and_then(|()| install()))
}

/// Fetches apt's package lists anew, before a download of packages that are often superseded.
pub fn update() -> Result<()> {
    apt_get(&["update"])
}

fn missing<'a>(status: &str, packages: &[&'a str]) -> Vec<&'a str> {
    let installed: HashSet<&str> = status
        .split("\n\n")
        .filter(|entry| entry.contains(" ok installed\n"))
        .filter_map(|entry| entry.lines().find_map(|line| line.strip_prefix("Package: ")))
        .collect();
    packages.iter().copied().filter(|package| !installed.contains(package)).collect()
}

fn apt_get(arguments: &[&str]) -> Result<()> {
    let is_root = fs::metadata("/proc/self")?.uid() == 0;
    let mut command = Command::new(if is_root { "env" } else { "sudo" });
    command.args(["DEBIAN_FRONTEND=noninteractive", "apt-get", "-qq", "-o", "DPkg::Lock::Timeout=900"]);
    process::output(command.args(arguments)).map(drop)
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_removed_package_counts_as_missing() {
        let status = "Package: bc\nStatus: install ok installed\nSize: 1\n\n\
                      Package: flex\nStatus: deinstall ok config-files\nSize: 1\n";
        assert_eq!(super::missing(status, &["bc", "flex", "bison"]), ["flex", "bison"]);
    }
}
