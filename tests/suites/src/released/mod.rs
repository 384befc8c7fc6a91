//! The `released` suite: what was written against a release, or stored by it, works today.

mod crates;
mod programs;
mod stored;

use anyhow::Result;

use crate::release;
use crate::session::Session;

pub fn check(session: &Session) -> Result<()> {
    for release in release::ALL {
        let name = |test: &str| format!("released/{test}/{}", release.commit);
        if let Some(reason) = release.why_absent() {
            if session.wants(&name("all")) {
                session.skip(&name("all"), &reason);
            }
            continue;
        }
        session.test(&name("symbols"), || programs::symbols_are_still_exported(release));
        session.test(&name("flags"), || stored::flags_are_still_taken(release));
        session.test(&name("json"), || stored::json_keeps_its_fields(release));
        session.test(&name("undo"), || stored::undo_folder_still_restores(release));
        session.test(&name("packed"), || stored::packed_root_still_runs(release, session.board));
        for user in release.users {
            session.test(&name(&format!("crates/{}", user.trim_start_matches("crates/"))), || {
                crates::compiles(release, user)
            });
        }
        // The later releases' cases are still among today's.
        if release.commit == release::FIRST.commit {
            programs::cases_still_pass(release, session)?;
        }
    }
    Ok(())
}
