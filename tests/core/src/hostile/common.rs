//! What every target does with its input, and checks of every start.

use xtensa_fdpic_core::{FAILURE_STATUS, Outcome};

use crate::{Board, Exec, Running, TextMapping};

/// Accesses to memory in one run.
const WORK_LIMIT: u64 = 100_000_000;
const RAM: u32 = 2 << 20;
/// Between the parts of an input.
pub const SEPARATOR: &[u8] = b"\n--part--\n";

/// The first `N` parts; those that are missing are empty.
pub fn parts<const N: usize>(mut input: &[u8]) -> [&[u8]; N] {
    std::array::from_fn(|_| {
        let end = input.windows(SEPARATOR.len()).position(|window| window == SEPARATOR);
        let (part, rest) = input.split_at(end.unwrap_or(input.len()));
        input = rest.get(SEPARATOR.len()..).unwrap_or_default();
        part
    })
}

/// Uses the two lowest bits of `options`.
pub fn board(options: u8) -> Board {
    use TextMapping::*;
    let mut board = Board::default();
    board.config.text_mapping = [InPlace, InPlaceUnaligned, SharedCopy, Refused][usize::from(options & 3)];
    board.config.text_is_above_data = options & 1 == 0;
    board.config.ram_limit = RAM;
    board
}

fn assert_plain(text: &str, allowed: &[char]) {
    let control = text.chars().find(|each| each.is_control() && !allowed.contains(each));
    assert!(control.is_none(), "{text:?} has a control character");
}

pub fn assert_explained(message: &str) {
    assert!(!message.is_empty(), "a failure has no message");
    assert_plain(message, &[]);
}

/// `None` unless the program gets to run.
pub fn start(board: &Board, exec: &Exec) -> Option<Running> {
    start_after(board, exec, |_| {})
}

pub fn start_after(
    board: &Board,
    exec: &Exec,
    prepare: impl FnOnce(&xtensa_fdpic_sim::Process),
) -> Option<Running> {
    let started = board.try_exec(exec, |process| {
        prepare(process);
        process.interrupt_after(WORK_LIMIT, |_| panic!("the work has no bound"));
        process.on_call(|process, call| {
            let mut segments = process.linker().objects().flat_map(|object| object.segments());
            let is_code =
                segments.any(|each| each.is_code() && call.entry.wrapping_sub(each.start()) < each.size());
            assert!(is_code, "{call:x?} is not to code");
            0
        });
    });
    let running = started.ok()?;
    assert_plain(&running.errors(), &['\n']);
    assert_plain(&running.output(), &['\n', '\t']);
    assert_eq!(running.usage().open_files, running.written_files().len());
    assert_eq!(running.counts().repeated_mappings, 0);
    if running.outcome == Outcome::Exit(FAILURE_STATUS) {
        assert!(!running.errors().is_empty() || !running.output().is_empty(), "a refusal has no message");
        assert_eq!(running.take_calls(), []);
    }
    running.has_started().then_some(running)
}
