//! The stack that a program needs at least.

use std::fmt::{self, Display};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::Serialize;

use super::chain::{Chains, Node};
use super::functions::{Functions, name_at};
use crate::board::{Board, Depth, Start};
use crate::elf::Kind;
use crate::memo::Memo;

/// The kernel puts at least this above the first frame: the vector, the load maps and the program's name.
const LEAST_ARGUMENTS: u32 = 256;

#[derive(Clone, Serialize)]
pub struct Frame {
    pub function: String,
    pub bytes: u32,
}

#[derive(Serialize)]
pub struct Need {
    /// Of the chain, and what the kernel puts on the stack.
    pub bytes: u32,
    /// The outermost first.
    pub chain: Vec<Frame>,
    /// Of the functions that cannot have another stack than the first.
    #[serde(skip)]
    pub largest: Option<Frame>,
}

/// Reads each file of a board once, for all the programs that have it.
pub struct Needs<'a> {
    board: &'a Board,
    /// These two are by identity.
    files: Memo<u64, Arc<Functions>>,
    names: Memo<(Option<u64>, u32), Option<String>>,
}

impl<'a> Needs<'a> {
    pub fn new(board: &'a Board) -> Self {
        Self { board, files: Memo::new(), names: Memo::new() }
    }

    pub fn of(&self, program: &Path) -> Need {
        let paths = self.files_of(program);
        let read = |(index, path): (usize, &PathBuf)| {
            let read = || Functions::read(&self.board.contents(path).unwrap_or_default(), index == 0).into();
            self.board.identity(path).map_or_else(Arc::default, |identity| self.files.get(identity, read))
        };
        let files = Vec::from_iter(paths.iter().enumerate().map(read));
        let (mut chains, own) = (Chains::new(&files), |entry| Node { file: 0, entry });

        // libc calls `main` through a pointer.
        let main = files[0].main.map(own);
        let below_main =
            chains.callees(own(files[0].entry)).into_iter().map(|(node, _)| (node, chains.frame(node)));
        let below_main = below_main.max_by_key(|(_, frame)| *frame);
        let from_main =
            main.map(|main| (chains.depth(main).saturating_add(below_main.map_or(0, |it| it.1)), main));
        let surely_first = chains.largest_frame();
        let others =
            Vec::from_iter(files[0].roots.iter().map(|entry| (chains.depth(own(*entry)), own(*entry))));

        // libc's own threads run none of the program's functions unless it asks for that.
        let has_other_stacks = files.iter().any(|file| file.makes_stacks && !file.is_libc);
        let largest = if has_other_stacks { surely_first } else { chains.largest_frame() };
        let (bytes, root) = others.into_iter().chain(from_main).max_by_key(|it| it.0).unwrap_or((0, own(0)));
        let mut chain = Vec::from_iter(below_main.filter(|_| Some(root) == main));
        chain.extend(chains.chain(root).into_iter().filter(|(_, bytes)| *bytes != 0));
        let name =
            |(node, bytes): (Node, u32)| Frame { function: self.name(&paths[node.file], node, main), bytes };
        Need {
            bytes: bytes.saturating_add(LEAST_ARGUMENTS),
            chain: chain.into_iter().map(name).collect(),
            largest: largest.map(|node| name((node, chains.frame(node)))),
        }
    }

    /// The program, and then its libraries in the order in which symbols are looked for.
    fn files_of(&self, program: &Path) -> Vec<PathBuf> {
        let mut paths = vec![program.to_owned()];
        if self.board.contents(program).is_some_and(|contents| Kind::of(&contents).is_linked()) {
            let linked = self.board.start(program, &Start { depth: Depth::Load, ..Start::default() });
            paths.extend(linked.library_paths());
        }
        paths
    }

    fn name(&self, path: &Path, node: Node, main: Option<Node>) -> String {
        let read = || name_at(&self.board.contents(path).unwrap_or_default(), node.entry);
        let known = self.names.get((self.board.identity(path), node.entry), read);
        let file = path.file_name().unwrap_or_default().display();
        known
            .or((Some(node) == main).then(|| "main".into()))
            .unwrap_or_else(|| format!("{file}+{:#x}", node.entry))
    }
}

impl Display for Frame {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{} ({})", self.function, self.bytes)
    }
}
