//! The tests that cargo runs.

use std::process::Stdio;

use anyhow::{Result, anyhow};
use xtask::checkout::cargo;

use crate::session::Session;

/// Runs `cargo test`, and counts each of its tests.
pub fn cargo_tests(session: &Session) -> Result<()> {
    let filter = session.filter().filter(|filter| *filter != "host").unwrap_or_default();
    let filter = filter.strip_prefix("host/").unwrap_or(filter);
    if filter.contains('/') {
        return Ok(());
    }
    let mut cargo = cargo();
    cargo.args(["test", "--workspace", "--no-fail-fast", "--", filter]);
    let output = cargo.stdin(Stdio::null()).output()?;
    let text = String::from_utf8_lossy(&output.stdout);
    let mut any_failed = false;
    for (name, verdict) in text.lines().filter_map(|line| line.strip_prefix("test ")?.split_once(" ... ")) {
        let test = format!("host/{name}");
        if verdict == "ok" {
            session.record(&test, Ok(()));
        } else if verdict.starts_with("ignored") {
            session.skip(&test, verdict);
        } else {
            any_failed = true;
            let details = text.split(&format!("---- {name} stdout ----")).nth(1).unwrap_or(verdict);
            let end = ["\n---- ", "\nfailures:"].iter().filter_map(|mark| details.find(mark)).min();
            session.record(&test, Err(anyhow!("{}", details[..end.unwrap_or(details.len())].trim())));
        }
    }
    if !output.status.success() && !any_failed {
        return Err(anyhow!("cargo test failed:\n{}", String::from_utf8_lossy(&output.stderr)));
    }
    Ok(())
}
