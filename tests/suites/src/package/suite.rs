//! The suite's tests, by name.

use anyhow::Result;

use super::sample::Sample;
use super::{buildroot, first_use, guide, hosts, tarball};
use crate::session::Session;
use crate::tool::fixture::{SYSTEMS, test_on};

pub fn check(session: &Session) -> Result<()> {
    session.test("package/carried", xtask::resources::check);
    session.test("package/contents", tarball::has_every_part);
    session.test("package/self-contained", tarball::needs_only_glibc);
    if session.wants_slow("package/reproducible") {
        session.test("package/reproducible", tarball::is_reproducible);
    }
    session.test("package/buildroot/tarball", buildroot::works_from_tarball);
    session.test("package/buildroot/files", buildroot::works_from_written_files);
    for system in SYSTEMS {
        test_on(session, &format!("package/newcomer/{}", system.name()), system, || {
            tarball::installs_in(system)
        });
    }
    let images = session.images()?;
    let own = images.iter().cloned().map(Sample::Users);
    for sample in [Sample::Project].into_iter().chain(own) {
        session.test(&format!("package/tarball/{}", sample.name()), || tarball::does_every_job(&sample));
        session.test(&format!("package/guide/{}", sample.name()), || {
            guide::is_true(&sample, session.is_verbose())
        });
    }
    let builds = session.wants_slow("package/cargo-install/build");
    session.test("package/cargo-install", || first_use::from_git_to_a_prompt(&images, builds));
    for target in hosts::OTHERS {
        session.test(&format!("package/hosts/{target}"), || hosts::compiles_for(target));
    }
    Ok(())
}
