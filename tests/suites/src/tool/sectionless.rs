//! What is found of a file's constants without its section headers, against what those say.

use anyhow::{Result, ensure};
use xtask::root::{Loader, Rootfs};
use xtensa_fdpic::constants;

use super::fixture::{SYSTEMS, test_on};
use crate::session::{Session, open_image};

/// What alignment may leave before and after `.rodata`.
const PADDING: u32 = 16;

pub fn check(session: &Session) -> Result<()> {
    for system in SYSTEMS {
        let name = format!("tool/sectionless/{}", system.name());
        test_on(session, &name, system, || agree(&system.root()?, session.is_verbose()));
    }
    for path in session.images()? {
        let name = format!("tool/sectionless/own/{}", path.file_name().unwrap_or_default().display());
        session.test(&name, || agree(&open_image(&path, &Loader::Stock)?.root, session.is_verbose()));
    }
    Ok(())
}

fn agree(root: &Rootfs, prints_figures: bool) -> Result<()> {
    let (mut found, mut slow) = (0, Vec::new());
    for file in root.files().0 {
        let (Some(contents), path) = (root.read_if_elf(&file)?, file.path().display()) else { continue };
        let Ok(stated) = constants::find(&contents) else { continue };
        let Ok(inferred) = constants::without_sections(&contents) else {
            slow.push(path.to_string());
            continue;
        };
        let before = stated.start.wrapping_sub(inferred.start);
        let after = inferred.size.wrapping_sub(stated.size).wrapping_sub(before);
        let is_same = before < PADDING && after < PADDING && [0, stated.section].contains(&inferred.section);
        ensure!(
            is_same || inferred.size == 0 && stated.size < 4,
            "{path} has {stated:x?}, and not {inferred:x?}"
        );
        found += 1;
    }
    if prints_figures {
        println!("     {found} files agree, and {} stay slow: {:?}", slow.len(), &slow[..slow.len().min(6)]);
    }
    ensure!(found != 0, "no file's constants were found");
    Ok(())
}
