//! The stack that the kernel gives a program.

use std::path::Path;

use xtensa_fdpic_core::platform::PAGE;

use crate::board::Board;
use crate::elf::{self, Kind};
use crate::loader::{KERNEL_STACK, Loader, SMALLEST_STACK};
use crate::output::Output;
use crate::rootfs::DefaultStack;

pub struct StackSize {
    /// In whole pages.
    pub bytes: u32,
    /// The file that sets it, unless the kernel does.
    pub set_by: Option<String>,
}

pub struct StackSizes<'a> {
    board: &'a Board,
    by_root: Option<DefaultStack>,
}

impl<'a> StackSizes<'a> {
    pub fn new(board: &'a Board, output: &Output) -> Self {
        Self { board, by_root: DefaultStack::of(&board.root, output) }
    }

    /// The program's own wish comes first, then our loader's, and then the root's.
    pub fn of(&self, program: &Path) -> StackSize {
        let contents = self.board.contents(program).unwrap_or_default();
        let wish = |size: u32, file: &Path| (size != 0).then(|| (size, file.display().to_string()));
        let by_loader = || {
            let Kind::Program { interpreter, .. } = Kind::of(&contents) else { return None };
            let loader = self.board.contents(&interpreter)?;
            wish(Loader::recognise(loader.to_vec())?.stack_size(), &interpreter)
        };
        let by_root = || self.by_root.as_ref().and_then(|it| wish(it.size, &it.source));
        let (size, set_by) =
            wish(elf::stack_size(&contents), program).or_else(by_loader).or_else(by_root).unzip();
        let size = size.unwrap_or(KERNEL_STACK).max(SMALLEST_STACK);
        StackSize { bytes: size.checked_next_multiple_of(PAGE).unwrap_or(size), set_by }
    }
}
