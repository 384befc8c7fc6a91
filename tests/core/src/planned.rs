//! The stand-in loader with a start plan.

use std::ops::Range;

use xtensa_fdpic_sim::plans::{self, Plan};
use xtensa_fdpic_sim::{Exec, Loader, stand_in_loader};

use crate::board::{Board, PROGRAM};

/// Where the stand-in's file has the size of its text.
const TEXT_SIZE: usize = 52 + 16;

/// With the plan of the board's program as it is now.
pub fn loader(board: &Board) -> Vec<u8> {
    let plan = Plan::of(&board.start()).expect("the start can be planned");
    plans::with_plans(&stand_in_loader(), &[plan]).unwrap()
}

pub fn exec(loader: &[u8]) -> Exec {
    Exec { loader: Loader::File(loader.into()), ..Exec::new(PROGRAM) }
}

/// Where its plans are in the file.
pub fn range(loader: &[u8]) -> Range<usize> {
    let end = u32::from_le_bytes(*loader[TEXT_SIZE..].first_chunk().unwrap()) as usize;
    end - plans::stored_in(loader).unwrap().bytes as usize..end
}

/// It follows none of them, and lies in memory as the one that does.
pub fn of_another_version(loader: &[u8]) -> Vec<u8> {
    let mut other = loader.to_vec();
    other[range(loader).end - 4..][..4].fill(0);
    other
}
