//! The `likeness` suite: the project's ESP32-S3 board must have the hazards that users' boards have.
//!
//! The first release's loader knew none of them, so it has to fail here as it does on their images.

use anyhow::{Context, Result, bail, ensure};
use xtask::board::Board;
use xtask::root::{INTERPRETER, Loader, Rootfs, TestRoot};
use xtensa_fdpic::emulator::{Job, Machine};

use super::System;
use super::build::Compiler;
use super::case::Case;
use crate::release;
use crate::session::Session;

const LEVEL: &str = "O2";

/// A case, and what it prints when the release fails it on a published image.
const FAILURES: [(&str, &str); 3] = [
    ("chip/text-in-ram", "\"libbulk\", \"\") is "),
    ("chip/new-code", "is 1, not 2"),
    ("chip/reloads", "KiB were lost"),
];

pub fn check(session: &Session) -> Result<()> {
    let cases = Case::load_all()?;
    let test = |name: &str, check: &dyn Fn(&Loader) -> Result<()>| {
        let name = format!("likeness/{name}");
        match release::FIRST.why_absent() {
            Some(reason) if session.wants(&name) => session.skip(&name, &reason),
            _ => session.test(&name, || check(&Loader::File(release::FIRST.loader()?))),
        }
    };
    let find = |name: &str| {
        cases.iter().find(|case| case.name == name).with_context(|| format!("no case is {name}"))
    };
    for (name, symptom) in FAILURES {
        test(name, &|loader| fails(run(find(name)?, loader, false)?, symptom));
    }
    test("stale-code", &|loader| {
        run(find("chip/fresh-code")?, loader, false)??;
        fails(run(find("chip/fresh-code")?, loader, true)?, "")
    });
    test("execfn", &|loader| {
        let root = Rootfs::project()?;
        root.use_loader(loader)?;
        let starts = |board| Machine::boot(&root.usual_image(board)?, &[])?.run(&Job::new(["true"]));
        ensure!(starts(Board::Esp32s3)?.status.success(), "nothing starts even where AT_EXECFN is right");
        ensure!(!starts(Board::Esp32s3Old)?.status.success(), "a wrong AT_EXECFN was followed without harm");
        Ok(())
    });
    Ok(())
}

/// The inner result is the case's own.
fn run(case: &Case, loader: &Loader, is_strict: bool) -> Result<Result<()>> {
    let root = Rootfs::project()?;
    root.use_loader(loader)?;
    add_case(&root, case)?;
    let image = root.usual_image(Board::Esp32s3)?;
    let mut machine = Machine::boot(&if is_strict { image.strict() } else { image }, &[])?;
    Ok(check_case(&mut machine, case))
}

pub(super) fn add_case(root: &Rootfs, case: &Case) -> Result<()> {
    let folder = case.guest_folder(LEVEL);
    root.add(&Compiler::cross(System::Project, case.uses_cxx)?.build(case, LEVEL, &folder)?, folder)
}

pub(super) fn check_case(machine: &mut Machine, case: &Case) -> Result<()> {
    case.check(machine, &case.guest_folder(LEVEL), INTERPRETER)
}

fn fails(result: Result<()>, symptom: &str) -> Result<()> {
    match result {
        Ok(()) => bail!("the first release's loader passes"),
        Err(error) if format!("{error:#}").contains(symptom) => Ok(()),
        Err(error) => Err(error.context(format!("it fails, but without {symptom:?}"))),
    }
}
