//! The file that `run --stacks` writes and `install --stacks` reads. Users edit it. docs/stacks.md has the format.

use std::collections::BTreeMap;
use std::fmt::{self, Display};
use std::fs;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use serde::Serialize;
use xtensa_fdpic_image::{decode_text, lines};

use crate::output::parse_size;

const TITLE: &str = "xtensa-fdpic stacks";
const VERSION: u32 = 1;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Use {
    /// From the top of the block, so with the arguments and the environment.
    pub used: u32,
    /// The whole block that the kernel gave; 0 if a user has not said.
    pub size: u32,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Measurement {
    /// By the path on the board.
    pub programs: BTreeMap<String, Use>,
}

impl Measurement {
    /// The deepest use of a program is the one that is kept.
    pub fn note(&mut self, program: &str, seen: Use) {
        let known = self.programs.entry(program.into()).or_insert(seen);
        if seen.used > known.used {
            *known = seen;
        }
    }

    pub fn read(path: &Path) -> Result<Self> {
        let read = || Self::parse(&fs::read(path)?);
        read().with_context(|| format!("cannot read {}", path.display()))
    }

    fn parse(file: &[u8]) -> Result<Self> {
        let (text, mut measurement) = (decode_text(file), Self::default());
        ensure!(!text.contains('\0'), "it is not text; `xtensa-fdpic run --stacks` writes such a file");
        for (number, line) in lines(&text) {
            // Joined files have a byte-order mark in the middle, and DOS ends one with Ctrl-Z.
            let line = line.trim_matches(|each: char| each.is_whitespace() || "\u{feff}\x1a".contains(each));
            measurement.add_line(line).with_context(|| format!("line {number}"))?;
        }
        ensure!(!measurement.programs.is_empty(), "it names no program");
        Ok(measurement)
    }

    fn add_line(&mut self, line: &str) -> Result<()> {
        if let Some(comment) = line.trim_start_matches('"').strip_prefix('#') {
            let words = Vec::from_iter(comment.split_whitespace()).join(" ").to_lowercase();
            let version =
                words.strip_prefix(TITLE).and_then(|rest| rest.trim_matches([' ', '"']).parse().ok());
            match version {
                Some(VERSION) | None => return Ok(()),
                Some(other) => bail!("it has version {other}, and this xtensa-fdpic reads version {VERSION}"),
            }
        }
        if line.is_empty() {
            return Ok(());
        }
        let form = || format!("write USED SIZE /PATH, and not {line:?}");
        let slash = line.find('/').with_context(form)?;
        let (numbers, path) = line.split_at(slash - usize::from(line[..slash].ends_with('"')));
        // A spreadsheet quotes its cells, and parts them in its own way.
        let separator = numbers.trim_end().chars().next_back().filter(|last| ",;".contains(*last));
        let words =
            numbers.split(|each: char| each.is_whitespace() || each == '"' || Some(each) == separator);
        let bytes = |word| Ok(u32::try_from(parse_size(word).with_context(form)?).unwrap_or(u32::MAX));
        let seen = match words.filter(|word| !word.is_empty()).map(bytes).collect::<Result<Vec<_>>>()?[..] {
            [used] => Use { used, size: 0 },
            // No stack is smaller, so this would be one number with a gap in it.
            [used, size @ (1000..)] => Use { used, size },
            _ => bail!(form()),
        };
        self.note(&read_path(path).with_context(form)?, seen);
        Ok(())
    }
}

/// It may be quoted, and a comment may follow it.
fn read_path(text: &str) -> Option<String> {
    if text.starts_with('"') {
        return serde_json::Deserializer::from_str(text).into_iter().next()?.ok();
    }
    Some(text[..comment_in(text).unwrap_or(text.len())].trim_end().into())
}

fn comment_in(text: &str) -> Option<usize> {
    text.match_indices('#').map(|(at, _)| at).find(|at| text[..*at].ends_with(char::is_whitespace))
}

impl Display for Measurement {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        writeln!(out, "# {TITLE} {VERSION}\n# Bytes used, the size of the stack, and the program.")?;
        for (path, Use { used, size }) in &self.programs {
            let size = if *size == 0 { String::new() } else { size.to_string() };
            let is_plain = path.starts_with('/')
                && !path.contains(char::is_control)
                && read_path(path).is_some_and(|read| read == *path);
            match is_plain {
                true => writeln!(out, "{used}\t{size}\t{path}")?,
                false => writeln!(out, "{used}\t{size}\t{}", serde_json::Value::from(path.as_str()))?,
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sample() -> Measurement {
        let mut sample = Measurement::default();
        let paths =
            ["/bin/busybox", "/opt/my app", "/opt/caf\u{e9}", "/a #1", "/ends ", "/two\nlines", "/c#"];
        for (used, path) in (5000..).zip(paths) {
            sample.note(path, Use { used, size: 16384 });
        }
        sample
    }

    #[test]
    fn it_reads_the_same_however_it_is_saved() {
        let text = sample().to_string();
        let utf16 = |unit: fn(u16) -> [u8; 2]| {
            Vec::from_iter(format!("\u{feff}{text}").replace('\n', "\r\n").encode_utf16().flat_map(unit))
        };
        let texts = [
            text.clone(),
            format!("\u{feff}{text}\x1a"),
            text.trim_end().into(),
            text.replace('\n', "\r\n"),
            text.replace('\n', "\r"),
            text.replace('\n', " \t\n\n  "),
            text.replace('\t', "    "),
            text.replace('\t', "\u{a0}"),
            text.replace("16384", "16K"),
            text.replace('\t', ","),
            text.replace('\t', "; "),
            text.replace("\t16384\t/bin/busybox", "\t\"16384\"\t\"/bin/busybox\""),
            text.replace("busybox", "busybox  # every applet"),
            format!("{text}\u{feff}{}", text.replace("500", "400")),
        ];
        for file in
            texts.map(String::into_bytes).into_iter().chain([u16::to_le_bytes, u16::to_be_bytes].map(utf16))
        {
            assert_eq!(Measurement::parse(&file).unwrap(), sample(), "{:?}", String::from_utf8_lossy(&file));
        }
    }

    #[test]
    fn a_line_of_ones_own_needs_no_size() {
        let read = Measurement::parse(b"20K /usr/bin/app").unwrap();
        assert_eq!(read.programs["/usr/bin/app"], Use { used: 20480, size: 0 });
    }

    #[test]
    fn a_mistake_is_named_with_its_line() {
        for (file, cause) in [
            (&b"# xtensa-fdpic stacks 2\n1 /a"[..], "line 1: it has version 2"),
            (b"1 /a\n\n1 app", "line 3: write USED SIZE /PATH"),
            (b"1 2 3 /a", "line 1: write USED"),
            (b"5,000 /a", "line 1: write USED"),
            (b"5 000 /a", "line 1: write USED"),
            (b"/a 5000", "line 1: write USED"),
            (b"# nothing", "it names no program"),
            (b"\x7fELF\0\0\0", "it is not text"),
        ] {
            let error = format!("{:#}", Measurement::parse(file).unwrap_err());
            assert!(error.starts_with(cause), "{error}");
        }
    }
}
