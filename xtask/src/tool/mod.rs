//! Guest tests of the host tool.

pub mod fixture;
pub mod pack;
pub mod package;
mod ram;
pub mod relocate;
mod stack;
mod verdicts;

use anyhow::Result;

use crate::guest::System;
use crate::test::Session;
use fixture::{SYSTEMS, test_on};

/// What `check`, `list` and `install` say, against what the guest does.
pub fn check(session: &Session) -> Result<()> {
    test_on(session, "tool/stack", System::Project, stack::is_set_and_measured);
    for system in SYSTEMS {
        test_on(session, &format!("tool/verdicts/{}", system.name()), system, || verdicts::agree(system));
    }
    ram::check(session)
}
