//! The `released` suite: what was written against the first release, or stored by it, works today.

mod crates;
mod programs;
mod stored;

use anyhow::Result;

use crate::release;
use crate::session::Session;

pub fn check(session: &Session) -> Result<()> {
    if let Some(reason) = release::why_absent() {
        if session.wants("released/all") {
            session.skip("released/all", &reason);
        }
        return Ok(());
    }
    session.test("released/symbols", programs::symbols_are_still_exported);
    session.test("released/flags", stored::flags_are_still_taken);
    session.test("released/json", stored::json_keeps_its_fields);
    session.test("released/undo", stored::undo_folder_still_restores);
    session.test("released/packed", || stored::packed_root_still_runs(session.board));
    crates::check(session);
    programs::cases_still_pass(session)
}
