//! Guest tests of the host tool.

mod browser;
pub mod fixture;
mod habits;
mod image;
mod needs;
pub mod pack;
mod page;
mod plans;
mod ram;
pub mod relocate;
mod sectionless;
pub mod stack;
mod verdicts;

use anyhow::Result;

use crate::guest::System;
use crate::session::Session;
use fixture::{SYSTEMS, test_on};

/// What the tool says and writes, against what the guest does.
pub fn check(session: &Session) -> Result<()> {
    test_on(session, "tool/stack", System::Project, stack::is_set_and_measured);
    for system in SYSTEMS {
        test_on(session, &format!("tool/verdicts/{}", system.name()), system, || verdicts::agree(system));
        test_on(session, &format!("tool/plans/{}", system.name()), system, || plans::are_followed(system));
    }
    test_on(session, "tool/plans/changes", System::Project, plans::are_left_when_files_change);
    session.test("tool/habits", || habits::agree(session.is_verbose()));
    session.test("tool/page", page::works);
    needs::check(session)?;
    sectionless::check(session)?;
    image::check(session)?;
    ram::check(session)
}
