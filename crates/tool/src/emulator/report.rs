//! What the emulator writes while it runs. `esp32s3_report.c` in its patch is the other side.

use std::collections::BTreeMap;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Deserializer, de};
use xtensa_fdpic_image::board_path;

const FORMAT: u32 = 1;

/// A file's segment of code, as the guest has it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Deserialize)]
pub struct Text {
    pub size: u32,
    pub checksum: u32,
}

#[derive(Debug, Deserialize)]
pub struct Program {
    number: u32,
    pub text: Text,
    /// What `execve` was given.
    #[serde(deserialize_with = "from_hex")]
    pub path: PathBuf,
    /// `argv[0]`, which for a script is its interpreter.
    #[serde(deserialize_with = "from_hex")]
    pub name: PathBuf,
    /// 0 if the emulator could not find it.
    pub stack: u32,
    #[serde(skip)]
    pub used: u32,
}

#[derive(Debug, Deserialize)]
pub struct Frame {
    pub address: u32,
    pub linked_at: u32,
    pub text: Text,
}

#[derive(Debug, Deserialize)]
pub struct Overflow {
    pub program: u32,
    pub stack: StackKind,
    pub size: u32,
    pub used: u32,
    pub is_by_signal: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum StackKind {
    Main,
    Thread,
    Signal,
    Context,
}

#[derive(Debug, Deserialize)]
pub struct Store {
    pub program: u32,
    pub address: u32,
    pub is_by_kernel: bool,
    /// The segment that has the constant.
    pub text: Text,
}

#[derive(Debug)]
pub enum Fault {
    Overflow(Overflow),
    Store(Store),
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum Line {
    Format { version: u32 },
    Program(Program),
    Use { program: u32, bytes: u32 },
    Frame(Frame),
    Overflow(Overflow),
    Store(Store),
}

#[derive(Debug, Default)]
pub struct Report {
    pub programs: BTreeMap<u32, Program>,
    /// What stopped the emulator.
    pub fault: Option<Fault>,
    /// Where that was, and then its callers.
    pub frames: Vec<Frame>,
}

impl Text {
    pub fn of(segment: &[u8]) -> Self {
        const CHECKSUMMED: usize = 64 << 10;
        let checksum = crc32fast::hash(&segment[..segment.len().min(CHECKSUMMED)]);
        Self { size: segment.len() as u32, checksum }
    }
}

impl Report {
    pub fn parse(bytes: &[u8]) -> Result<Self> {
        let mut report = Self::default();
        // The emulator may have been killed in the middle of a line.
        let lines = bytes.split_inclusive(|byte| *byte == b'\n').filter(|line| line.ends_with(b"\n"));
        for (number, line) in (1..).zip(lines) {
            match serde_json::from_slice(line).with_context(|| format!("line {number}"))? {
                Line::Format { version } => {
                    ensure!(version == FORMAT, "it has format {version}, and this tool reads format {FORMAT}")
                }
                Line::Program(program) => drop(report.programs.insert(program.number, program)),
                Line::Use { program, bytes } => {
                    report.programs.entry(program).and_modify(|program| program.used = bytes);
                }
                Line::Frame(frame) => report.frames.push(frame),
                Line::Overflow(overflow) => report.fault = Some(Fault::Overflow(overflow)),
                Line::Store(store) => report.fault = Some(Fault::Store(store)),
            }
        }
        Ok(report)
    }
}

fn from_hex<'a, D: Deserializer<'a>>(source: D) -> Result<PathBuf, D::Error> {
    let bytes = hex::decode(String::deserialize(source)?).map_err(de::Error::custom)?;
    Ok(board_path::from_bytes(&bytes))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_that_was_cut_short_is_left_out() {
        let text = r#"{"format":{"version":1}}
{"program":{"number":1,"text":{"size":9,"checksum":7},"path":"2f61","name":"61","stack":8192}}
{"use":{"program":1,"bytes":400}}
{"use":{"program":1,"by"#;
        let program = &Report::parse(text.as_bytes()).unwrap().programs[&1];
        assert_eq!((program.path.to_str(), program.used, program.stack), (Some("/a"), 400, 8192));
    }

    #[test]
    fn a_later_format_is_refused() {
        let error = Report::parse(b"{\"format\":{\"version\":2}}\n").unwrap_err();
        assert_eq!(error.to_string(), "it has format 2, and this tool reads format 1");
    }
}
