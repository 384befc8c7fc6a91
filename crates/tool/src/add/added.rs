//! What has been added.

use std::collections::HashSet;
use std::fmt;
use std::path::{Path, PathBuf};

use anyhow::Result;
use serde::Serialize;
use xtensa_fdpic_image::Node;

use crate::board::Topic;
use crate::check;
use crate::output::{self, GOOD, Plain, Size, count};
use crate::rootfs::Rootfs;

/// Of the files that are neither programs nor libraries.
const MOST_LISTED: usize = 10;

#[derive(Serialize)]
pub struct Added {
    /// Free of links but for its last name.
    #[serde(serialize_with = "output::path")]
    pub path: PathBuf,
    #[serde(serialize_with = "output::path")]
    pub(super) source: PathBuf,
    pub(super) kind: &'static str,
    pub(super) size: usize,
    pub(super) replaced: bool,
    pub(super) packed: bool,
    /// `None` for a file without text.
    pub(super) runs_in_place: Option<bool>,
    #[serde(skip)]
    pub(super) node: Node,
}

impl Added {
    /// In a root a damaged or foreign file may be meant for something else, but a user who adds one has erred.
    pub fn escalate(added: &[Self], report: &mut check::Report) {
        let paths = HashSet::<&Path>::from_iter(added.iter().map(|each| &*each.path));
        report.escalate(|it| {
            [Topic::WrongAbi, Topic::BadFile].contains(&it.topic) && paths.contains(Path::new(&it.file))
        });
    }

    /// Makes in a folder the changes that were made to its draft.
    pub fn settle(all: &[Self], root: &Rootfs) -> Result<()> {
        all.iter()
            .filter(|_| root.folder().is_some())
            .try_for_each(|each| root.add_node(&each.path, &each.node))
    }

    pub fn list(all: &[Self], out: &mut fmt::Formatter) -> fmt::Result {
        let mut others = 0;
        for each in all.iter().filter(|each| each.kind != "folder") {
            others += usize::from(each.runs_in_place.is_none());
            if each.runs_in_place.is_none() && others > MOST_LISTED {
                continue;
            }
            let verb = if each.replaced { "Replaced" } else { "Added" };
            let [path, source] = [&each.path, &each.source].map(|path| path.to_string_lossy());
            write!(out, "{GOOD}{verb}{GOOD:#} {} from {}: ", Plain(&path), Plain(&source))?;
            let place = match each.runs_in_place {
                Some(true) => ", runs from flash",
                Some(false) => ", runs from RAM",
                None => "",
            };
            match each.kind {
                "link" => writeln!(out, "a link.")?,
                _ => writeln!(
                    out,
                    "{}{}{place}.",
                    Size(each.size as u64),
                    if each.packed { ", packed" } else { "" }
                )?,
            }
        }
        match others.saturating_sub(MOST_LISTED) {
            0 => Ok(()),
            more => writeln!(out, "{GOOD}Added{GOOD:#} {}.", count(more, "more file", "more files")),
        }
    }
}
