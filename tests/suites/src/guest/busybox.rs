//! A BusyBox script must print the same under our loader as under stock.

use anyhow::{Result, ensure};
use xtask::board::Board;
use xtask::root::{Loader, TestRoot};
use xtensa_fdpic::emulator::{Job, Machine};

use super::System;
use super::build::support_folder;
use crate::session::Session;

pub fn compare(session: &Session) -> Result<()> {
    for system in [System::Project, System::Reference, System::ReferenceOld] {
        let test = format!("busybox/{}", system.name());
        match system.why_absent() {
            _ if !session.wants(&test) => {}
            Some(reason) => session.skip(&test, &reason),
            None => session.record(&test, compare_on(session.board, system, session.loader()?)),
        }
    }
    Ok(())
}

fn compare_on(board: Board, system: System, loader: &Loader) -> Result<()> {
    let (stock, ours) = (tour(board, system, &Loader::Stock)?, tour(board, system, loader)?);
    ensure!(ours == stock, "stock printed:\n{stock}\nours printed:\n{ours}");
    Ok(())
}

fn tour(board: Board, system: System, loader: &Loader) -> Result<String> {
    let root = system.root()?;
    root.use_loader(loader)?;
    root.add(&support_folder().join("busybox-tour.sh"), "/tour.sh")?;
    let output = Machine::boot(&root.usual_image(board)?, &[])?.run(&Job::new(["sh", "/tour.sh"]))?;
    let (text, errors) = (String::from_utf8(output.stdout)?, String::from_utf8_lossy(&output.stderr));
    let is_complete = output.status.success() && errors.is_empty() && text.ends_with("the end\n");
    ensure!(is_complete, "the script did not finish cleanly ({}):\n{text}{errors}", output.status);
    Ok(text)
}
