//! The release's crates, as users of one another, must still compile against today's.

use std::fs;

use anyhow::Result;
use xshell::cmd;
use xtask::checkout;
use xtask::checkout::project_root;
use xtensa_fdpic::process;

use crate::release;
use crate::session::Session;

pub fn check(session: &Session) {
    for user in ["ldso", "sim", "testkit", "tool"] {
        session.test(&format!("released/crates/{user}"), || compiles(user));
    }
}

/// Each is a workspace of its own, since cargo takes only one crate of a name and version.
fn compiles(user: &str) -> Result<()> {
    let (shell, cargo, today) = (checkout::shell()?, checkout::cargo_program(), project_root());
    let (source, copy) =
        (release::source()?.join("crates").join(user), today.join("target/released").join(user));
    shell.remove_path(&copy)?;
    shell.create_dir(&copy)?;
    cmd!(shell, "cp -a {source}/. {copy}").quiet().run()?;
    let path_of = |folder: &str| toml::Value::from(today.join(folder).to_string_lossy().as_ref()).to_string();
    let mut manifest = fs::read_to_string(copy.join("Cargo.toml"))?
        .replace("\"../..\"", &path_of("."))
        .replace("\"../sim\"", &path_of("crates/sim"));
    manifest += "\n[workspace.package]\nversion = \"0.0.0\"\nedition = \"2024\"\nlicense = \"MIT\"\n[workspace.lints]\n";
    fs::write(copy.join("Cargo.toml"), manifest)?;
    fs::copy(today.join("Cargo.lock"), copy.join("Cargo.lock"))?;
    // The simulator reads these from two folders above itself.
    let assembly = release::source()?.join("asm");
    cmd!(shell, "ln -sfn {assembly} {today}/target/asm").quiet().run()?;

    let targets = if user == "ldso" { "--lib" } else { "--all-targets" };
    shell.change_dir(&copy);
    process::output(&mut cmd!(shell, "{cargo} check --quiet {targets} --target-dir {today}/target").into())
        .map(drop)
}
