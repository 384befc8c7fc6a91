//! Start plans that may be anything, with sums that are right.

use std::sync::LazyLock;

use xtensa_fdpic_sim::Process;
use xtensa_fdpic_sim::image::Image;
use xtensa_fdpic_sim::plans::reseal;

use super::common::{board, start_after};
use crate::board::{Board, PROGRAM};
use crate::{planned, samples};

static LOADER: LazyLock<Vec<u8>> = LazyLock::new(|| planned::loader(&with_files(Board::default())));

fn with_files(board: Board) -> Board {
    let mut plugin = samples::plugin();
    samples::defer_calls(&mut plugin);
    let mut program = samples::with_everything(Image::program().needs("libplugin.so"));
    // Only then are the paths planned too.
    [&mut plugin, &mut program].into_iter().for_each(|image| _ = image.names.pop());
    board.add("libbase.so", &samples::base()).add("/usr/lib/libplugin.so", &plugin).add(PROGRAM, &program);
    board
}

/// A byte of options, and the bytes that take the place of a sound plan.
pub fn plans(input: &[u8]) {
    let Some((options, bytes)) = input.split_first() else { return };
    let (mut loader, range) = (LOADER.clone(), planned::range(&LOADER));
    loader[range.clone()].iter_mut().zip(bytes).for_each(|(to, from)| *to = *from);
    reseal(&mut loader[range]);
    let variable = ["LD_DEBUG=plan", "LD_DEBUG=all", "LD_BIND_NOW=1", "X=1"][usize::from(options >> 2 & 3)];
    let exec = planned::exec(&loader).variable(variable);
    start_after(&with_files(board(*options)), &exec, Process::allow_any_store_in_data);
}

pub fn seeds() -> Vec<Vec<u8>> {
    [0, 5, 10, 12].map(|options| [&[options], &LOADER[planned::range(&LOADER)]].concat()).into()
}
