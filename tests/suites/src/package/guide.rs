//! Follows the README and the guide, in order, from the tarball.
//!
//! A `console` block has commands after `$ `, each followed by lines that it must print, in order. Figures may differ,
//! and `...` is any text. A command is to fail if one of its lines starts with `fault:` or `xtensa-fdpic: error:`, and
//! may if its last ends with `: ...`. A `c` block is the file that its first line names. Other blocks need a board or a terminal, and are not run.
//!
//! `trycmd` would need the very figures of one image, and has no shell for `$CC`.

use std::fs;

use anyhow::{Context, Result, bail, ensure};
use xtask::checkout::project_root;
use xtask::system;

use super::newcomer::Newcomer;
use super::sample::Sample;
use crate::guest::pattern;

const COMPILER: &str = "xtensa-esp32s3-linux-uclibcfdpic-gcc";
const LEAST_COMMANDS: usize = 20;

pub fn is_true(sample: &Sample, prints_all: bool) -> Result<()> {
    let user = Newcomer::with_tarball()?;
    user.give_image(sample)?;
    let gcc = system::toolchain()?.prefix + "gcc";
    user.give_script(
        &format!("bin/{COMPILER}"),
        &format!("#!/bin/sh\nexec {} \"$@\"\n", shlex::try_quote(&gcc)?),
    )?;

    let mut pages =
        Vec::from_iter(fs::read_dir(project_root().join("docs/guide"))?.flatten().map(|it| it.path()));
    pages.sort();
    let mut commands = 0;
    for page in [project_root().join("README.md")].into_iter().chain(pages) {
        let text = fs::read_to_string(&page)?;
        for block in text.split("```").skip(1).step_by(2) {
            match block.split_once('\n').unwrap_or_default() {
                ("c", source) => fs::write(user.path(source.split(' ').nth(1).unwrap_or_default()), source)?,
                ("console", session) => {
                    for step in format!("\n{session}").split("\n$ ").skip(1) {
                        follow(&user, step, prints_all).with_context(|| page.display().to_string())?;
                        commands += 1;
                    }
                }
                _ => {}
            }
        }
    }
    ensure!(commands >= LEAST_COMMANDS, "only {commands} commands were found");
    Ok(())
}

fn follow(user: &Newcomer, step: &str, prints_all: bool) -> Result<()> {
    let step = step.replace("\\\n", "");
    let (command, expected) = step.split_once('\n').unwrap_or((&step, ""));
    let fails =
        expected.lines().any(|line| line.starts_with("fault:") || line.starts_with("xtensa-fdpic: error:"));
    let printed = match expected.trim_end().ends_with(": ...") {
        true => user.run(&format!("{command} || [ $? = 1 ]"), 0)?,
        false => user.run(command, fails.into())?,
    };
    if prints_all {
        println!("$ {command}\n{printed}");
    }
    match first_missing(expected, &printed) {
        Some(line) => bail!("`{command}` did not print {line:?}:\n{printed}"),
        None => Ok(()),
    }
}

fn first_missing<'a>(expected: &'a str, printed: &str) -> Option<&'a str> {
    let mut lines = printed.lines().map(|line| Vec::from_iter(line.split_whitespace()).join(" "));
    expected.lines().filter(|line| !["", "..."].contains(line)).find(|wanted| {
        let loosen = |word: &str| {
            if word.contains(|it: char| it.is_ascii_digit()) { "*".into() } else { word.replace("...", "*") }
        };
        let wanted = Vec::from_iter(wanted.split_whitespace().map(loosen)).join(" ");
        !lines.any(|line| pattern::matches(&wanted, &line))
    })
}

#[cfg(test)]
mod tests {
    use super::first_missing;

    #[test]
    fn figures_may_differ_but_words_and_their_order_may_not() {
        let expected = "Checked 9 programs: no faults.\n...\nWrote ...\n";
        assert_eq!(first_missing(expected, "Checked  12 programs: no faults.\nnoise\nWrote it\n"), None);
        assert_eq!(first_missing(expected, "Wrote it\nChecked 9 programs: no faults.\n"), Some("Wrote ..."));
        assert!(first_missing(expected, "Checked 9 programs: 1 fault.\nWrote it\n").is_some());
    }
}
