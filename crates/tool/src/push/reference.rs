//! The image that the board runs, against which files are checked before they are sent.

use std::path::Path;

use anyhow::Result;
use xtensa_fdpic_image::board_path;

use super::payload::Payload;
use crate::board::{Board, Topic};
use crate::check;
use crate::output::Output;
use crate::rootfs::Rootfs;
use crate::usage::UNWINDER;

pub struct Reference {
    board: Board,
    before: check::Report,
}

impl Reference {
    pub fn new(board: Board, output: &Output) -> Self {
        Self { before: check::state_of(&board, output), board }
    }

    /// The problems that the image does not have without these files.
    pub fn check(&self, payloads: &[Payload], output: &Output) -> Result<check::Report> {
        let board = self.board.with_root(root_with(&self.board.root, payloads)?);
        let mut report = check::state_of(&board, output).since(&self.before);
        // What is pushed is meant to run from RAM.
        report.retain(|problem| problem.topic != Topic::TextInRam);
        // In an image a plug-in may never be opened, but this one is meant to be.
        let lacks = [Topic::MissingLibrary, Topic::MissingVersion, Topic::MissingSymbol];
        report.escalate(|problem| lacks.contains(&problem.topic) && !problem.message.ends_with(UNWINDER));
        Ok(report)
    }
}

/// A copy of `root` that has the programs and libraries among the files.
pub fn root_with(root: &Rootfs, payloads: &[Payload]) -> Result<Rootfs> {
    let copy = root.copy()?;
    for Payload { source, path, contents, .. } in payloads.iter().filter(|payload| payload.is_elf()) {
        match Path::new(path) {
            path if copy.is_folder(path) => {
                copy.write(board_path::join(path, source.file_name().unwrap_or_default()), contents)?;
            }
            path => copy.write(path, contents)?,
        }
    }
    Ok(copy)
}
