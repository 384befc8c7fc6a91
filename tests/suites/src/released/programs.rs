//! Programs that were built with the release's headers.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

use anyhow::{Result, ensure};
use object::{Object, ObjectSymbol, SymbolKind};
use rayon::prelude::*;
use xtask::loader;
use xtask::root::{INTERPRETER, Rootfs, TestRoot};
use xtask::variant::System;

use crate::guest::build::Compiler;
use crate::guest::case::Case;
use crate::guest::shared_boot::SharedBoot;
use crate::release::Release;
use crate::session::Session;

const LEVEL: &str = "O2";

/// Each name, with its size if it is a variable.
fn exports(loader: &Path) -> Result<BTreeSet<(String, Option<u64>)>> {
    let bytes = fs::read(loader)?;
    let file = object::File::parse(&*bytes)?;
    let defined = file.dynamic_symbols().filter(|symbol| symbol.is_global() && !symbol.is_undefined());
    defined
        .map(|symbol| Ok((symbol.name()?.into(), (symbol.kind() == SymbolKind::Data).then(|| symbol.size()))))
        .collect()
}

pub fn symbols_are_still_exported(release: Release) -> Result<()> {
    let (then, now) = (exports(&release.loader()?)?, exports(&loader::build()?)?);
    ensure!(then.contains(&("dlopen".into(), None)), "the release's symbols were not read");
    let lost: Vec<_> = then.difference(&now).collect();
    ensure!(lost.is_empty(), "gone or changed: {lost:?}");
    Ok(())
}

/// Runs the release's own cases with their own expectations, as far as they can share one boot.
pub fn cases_still_pass(release: Release, session: &Session) -> Result<()> {
    let source = release.source()?;
    let title = |case: &Case| format!("released/cases/{}", case.name);
    let mut cases = Case::load_from(&source)?;
    cases.retain(|case| {
        let is_ordinary = case.can_share_a_boot()
            && case.systems.contains(&System::Project)
            && case.file_systems.is_empty();
        is_ordinary && session.wants(&title(case))
    });
    if cases.is_empty() {
        return Ok(());
    }
    let compiler = Compiler::for_checkout(&source)?;
    let built = cases.par_iter().map(|case| compiler.build(case, LEVEL, &case.guest_folder(LEVEL)));
    let built = built.collect::<Result<Vec<_>>>()?;

    let root = Rootfs::project()?;
    root.use_loader(session.loader()?)?;
    root.add_cxx_library()?;
    for (case, files) in cases.iter().zip(&built) {
        root.add(files, case.guest_folder(LEVEL))?;
    }
    let image = root.usual_image(session.board)?;
    let mut boot = SharedBoot::default();
    for case in &cases {
        let result =
            boot.run(&image, |machine| case.check(machine, &case.guest_folder(LEVEL), INTERPRETER))?;
        session.record(&title(case), result);
    }
    Ok(())
}
