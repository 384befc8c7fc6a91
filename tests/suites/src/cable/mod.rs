//! The `cable` suite: the commands that take `--port`, against an image under `run --pty`.

mod desk;
mod mishaps;
mod relay;
mod uses;

use anyhow::Result;

use self::desk::Desk;
use crate::package::sample::Sample;
use crate::session::Session;

type Test = (&'static str, fn(&mut Desk) -> Result<()>);

/// Each leaves the console at a shell's prompt, so that they can share a boot.
const TESTS: [Test; 11] = [
    ("names", uses::a_name_stays_a_name),
    ("check", uses::a_missing_library_or_symbol_stops_the_push),
    ("loop", uses::an_edit_reaches_a_running_program),
    ("debug", uses::gdb_starts_and_attaches),
    ("noise", mishaps::a_noisy_line_gives_the_right_file),
    ("typing", mishaps::a_damaged_first_line_is_typed_again),
    ("pulled", mishaps::a_pulled_cable_leaves_the_old_file),
    ("silent", mishaps::a_silent_board_is_given_up),
    ("no-room", mishaps::a_full_or_read_only_place_is_refused),
    ("password", mishaps::only_the_right_password_gets_in),
    (ON_STOCK, uses::the_self_test_runs_under_stock),
];
const ON_STOCK: &str = "self-test";

pub fn check(session: &Session) -> Result<()> {
    let own = session.images()?.into_iter().map(Sample::Users);
    for sample in [Sample::Project].into_iter().chain(own) {
        let mut last = None;
        for (name, test) in TESTS {
            session.test(&format!("cable/{}/{name}", sample.name()), || {
                let kept = last.take().filter(|_| name != ON_STOCK);
                let mut desk =
                    kept.map_or_else(|| Desk::new(&sample, name == ON_STOCK, session.is_verbose()), Ok)?;
                // After a failure the console may be in any state.
                test(&mut desk).map(|()| last = Some(desk))
            });
        }
    }
    Ok(())
}
