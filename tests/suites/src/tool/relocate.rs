//! A library with custom relocations, from the assembler through to the guest.

use std::fs;

use anyhow::{Result, ensure};
use xtask::board::Board;
use xtask::root::{Loader, Rootfs, TestRoot};
use xtensa_fdpic::emulator::{Job, Machine};
use xtensa_fdpic::process;

use super::fixture::{Tool, build_fixture, succeed};
use crate::session::Session;

const UNPROCESSED: &str = "0 records in 0 bytes\n";
const PROCESSED: &str = "300 records in 3600 bytes\n";

pub fn check(session: &Session) -> Result<()> {
    if session.wants("relocate/ours") {
        session.record("relocate/ours", run_under(session.loader()?));
    }
    if session.wants("relocate/stock") {
        session.record("relocate/stock", run_under(&Loader::Stock));
    }
    Ok(())
}

fn run_under(loader: &Loader) -> Result<()> {
    let (tool, fixture) = (Tool::build()?, build_fixture("relocate")?);
    let library = fixture.path().join("libtable.so");
    let root = Rootfs::project()?;
    root.use_loader(loader)?;
    root.add(fixture.path(), "/linked")?;

    let linked = fs::read(&library)?;
    let refusal = tool.command("pack").arg(&library).output()?;
    let complaint = String::from_utf8_lossy(&refusal.stderr);
    ensure!(complaint.contains("would drop 2 unprocessed custom relocations"), "pack said: {complaint}");
    ensure!(!refusal.status.success() && fs::read(&library)? == linked, "pack did not refuse the library");

    let problems = |root: &Rootfs, folder: &str| -> Result<Vec<String>> {
        let report = tool.json(
            "check",
            &root.host_path("/")?,
            &[&format!("{folder}/main"), "--library-path", folder],
        )?;
        let problems = report["problems"].as_array().into_iter().flatten();
        Ok(problems
            .map(|problem| format!("{} {}", problem["severity"], problem["kind"]).replace('"', ""))
            .collect())
    };
    let found = problems(&root, "/linked")?;
    ensure!(found == ["fault unprocessed-relocations"], "check found {found:?}");

    root.add(fixture.path(), "/at-once")?;
    process::output(tool.command("pack").arg("--relocate").arg(root.host_path("/at-once")?))?;

    let report = process::output(tool.command("relocate").arg(&library))?;
    ensure!(report.contains("applied 2 relocations") && report.contains("machine: xtensa"), "{report}");
    let relocated = fs::read(&library)?;
    process::output(tool.command("relocate").arg(&library))?;
    ensure!(fs::read(&library)? == relocated, "a second run changed the library");
    root.add(fixture.path(), "/relocated")?;
    let found = problems(&root, "/relocated")?;
    ensure!(found.is_empty(), "check still finds {found:?}");

    process::output(tool.command("pack").arg(fixture.path()))?;
    root.add(fixture.path(), "/packed")?;

    let mut machine = Machine::boot(&root.usual_image(Board::Dc233c)?, &[])?;
    for folder in ["/linked", "/relocated", "/packed", "/at-once"] {
        let mut job = Job::new([format!("{folder}/main")]);
        job.environment.push(format!("LD_LIBRARY_PATH={folder}"));
        let text = succeed(&mut machine, &job)?;
        let expected = if folder == "/linked" { UNPROCESSED } else { PROCESSED };
        ensure!(text == expected, "{folder}/main printed {text:?}, not {expected:?}");
    }
    Ok(())
}
