//! The core, driven through the simulated process. docs/maintainers/fuzzing.md says what each file covers.

mod buses;
mod bytes;
mod configuration;
mod damaged_files;
mod findings;
mod flash;
mod got;
mod graphs;
mod imports;
mod interleaving;
mod layers;
mod lifetimes;
mod limits;
mod messages;
mod mutations;
mod patched;
mod plans;
mod reentry;
mod relocations;
mod sequences;
mod shortages;
mod stand_in;
mod transfers;
mod wrong_files;

use proptest::test_runner::{Config, RngSeed};
use xtensa_fdpic_testkit::{Board, LIBC, NOW, PROGRAM, samples};

const PLUGIN: &str = "libplugin.so";

/// Has `libbase.so` and `libplugin.so`, which the program does not need.
fn board_with_plugin() -> Board {
    let board = Board::default();
    board.add("libbase.so", &samples::base()).add(PLUGIN, &samples::plugin());
    board
}

/// Why a file is refused as `libplugin.so`. A start and a dlopen must agree, and dlopen must leave no trace.
#[track_caller]
fn cause(file: impl Into<Vec<u8>>) -> String {
    let board = board_with_plugin();
    board.add_bytes(PLUGIN, file.into());
    let running = board.start();
    let message = running.without_trace(|| running.dlopen(PLUGIN, NOW)).expect_err("it is refused");
    assert_eq!(board.program_needs(&[PLUGIN, LIBC]).refusal(), format!("{PROGRAM}: {message}\n"));
    message.strip_prefix("/lib/libplugin.so: ").unwrap_or_else(|| panic!("{message:?} names no file")).into()
}

/// The same cases in every run. PROPTEST_CASES and PROPTEST_RNG_SEED override both numbers.
fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}
