//! What the board's BusyBox can do, and how bytes are written for it.

use std::fmt::Write as _;
use std::io::Write;

use anyhow::{Context, Result, ensure};
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use flate2::Compression;
use flate2::write::GzEncoder;
use md5::Md5;
use sha2::{Digest, Sha256};

use crate::link::Shell;

type Sum = fn(&[u8]) -> String;

const NEEDED: [&str; 7] = ["head", "cat", "ls", "mkdir", "chmod", "mv", "rm"];
const CHECKSUMS: [(&str, Sum); 3] = [
    ("md5sum", |bytes| hex::encode(Md5::digest(bytes))),
    ("sha256sum", |bytes| hex::encode(Sha256::digest(bytes))),
    ("crc32", |bytes| format!("{:08x}", crc32fast::hash(bytes))),
];
const UNZIPPERS: [&str; 2] = ["gunzip", "zcat"];
const OTHERS: [&str; 6] = ["base64", "uudecode", "printf", "dd", "df", "sync"];
/// They fill a line of 76 characters, and one of escapes stays below any terminal's limit.
const BYTES_PER_LINE: usize = 57;

pub struct Applets {
    present: Vec<String>,
    /// It prints the checksum of its input as its first word.
    pub summer: &'static str,
    pub sum: Sum,
}

/// Some bytes as lines of text, and the pipeline that reads those and writes the bytes.
pub struct Coded {
    pub text: String,
    pub decoder: String,
}

impl Applets {
    pub fn find(shell: &mut Shell) -> Result<Self> {
        let names = [&NEEDED[..], &CHECKSUMS.map(|it| it.0), &UNZIPPERS, &OTHERS].concat().join(" ");
        // Each of the three can be left out of a BusyBox.
        let found = shell.evaluate(&format!(
            "r=;for A in {names};do if type $A||command -v $A||which $A;then r=\"$r $A\";fi >/dev/null 2>&1;done"
        ))?;
        let present = Vec::from_iter(found.split_whitespace().map(String::from));
        let has = |name: &str| present.iter().any(|it| it == name);
        let lacking = Vec::from_iter(NEEDED.into_iter().filter(|name| !has(name)));
        ensure!(lacking.is_empty(), "the board has no {}", lacking.join(", no "));
        ensure!(
            OTHERS[..3].iter().any(|name| has(name)),
            "the board has none of base64, uudecode and printf"
        );
        let checksum = CHECKSUMS.into_iter().find(|(name, _)| has(name));
        let (summer, sum) =
            checksum.context("the board has none of md5sum, sha256sum and crc32 to prove a file")?;
        Ok(Self { present, summer, sum })
    }

    pub fn has(&self, name: &str) -> bool {
        self.present.iter().any(|it| it == name)
    }

    /// The text has nothing that a shell would act on, in case it ever reaches one.
    pub fn code(&self, bytes: &[u8]) -> Result<Coded> {
        let mut zipper = GzEncoder::new(Vec::new(), Compression::best());
        let zipped = zipper.write_all(bytes).and_then(|()| zipper.finish())?;
        let unzipper = UNZIPPERS.into_iter().find(|name| self.has(name) && zipped.len() < bytes.len());
        let bytes = if unzipper.is_some() { &zipped } else { bytes };
        let lines = |code: fn(&[u8]) -> String| {
            String::from_iter(bytes.chunks(BYTES_PER_LINE).map(|line| code(line) + "\n"))
        };
        let base64 = || lines(|line| BASE64_STANDARD.encode(line));
        let (text, decoder) = if self.has("base64") {
            (base64(), "base64 -d")
        } else if self.has("uudecode") {
            (format!("begin-base64 600 -\n{}====\n", base64()), "uudecode -o -")
        } else {
            (lines(escapes), "while read -r L;do printf \"$L\";done")
        };
        let unzip = unzipper.map(|name| format!("|{name}")).unwrap_or_default();
        Ok(Coded { decoder: format!("head -n {}|{decoder}{unzip}", text.lines().count()), text })
    }
}

fn escapes(bytes: &[u8]) -> String {
    bytes.iter().fold(String::new(), |mut text, byte| {
        let _ = write!(text, "\\{byte:o}");
        text
    })
}
