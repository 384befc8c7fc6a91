//! `cargo xtask example`: a program in the guest whose plug-in is rebuilt on the host and swapped in.

use crate::board::Board;
use crate::checkout::project_root;
use crate::root::{Loader, Rootfs, TestRoot};
use crate::system;
use anyhow::{Context, Result, ensure};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;
use std::{fs, thread};
use xtensa_fdpic::emulator::{Job, Machine};
use xtensa_fdpic::process;

pub const FOLDER: &str = "examples/hot-reload";
const POLLING: Duration = Duration::from_millis(200);

#[derive(clap::Args)]
pub struct Options {
    /// The plug-in's source, which is watched for changes
    #[arg(long, value_name = "FILE", default_value = "examples/hot-reload/plugin.c")]
    plugin: PathBuf,
    /// The board to emulate
    #[arg(long, value_enum, default_value_t)]
    board: Board,
}

fn compile(source: &Path, kind: &str, output: &Path) -> Result<()> {
    let mut gcc = Command::new(system::toolchain()?.prefix + "gcc");
    gcc.args(["-Os", "-s", "-Wall", "-fPIC", kind, "-I"]).arg(project_root().join("include"));
    process::output(gcc.arg(source).arg("-o").arg(output)).map(drop)
}

pub fn example(options: &Options) -> Result<()> {
    let source =
        [options.plugin.clone(), project_root().join(&options.plugin)].into_iter().find(|path| path.exists());
    let source = source.with_context(|| format!("cannot find {}", options.plugin.display()))?;
    let root = Rootfs::project()?;
    root.use_loader(&Loader::ours()?)?;
    let program = tempfile::NamedTempFile::new()?.into_temp_path();
    compile(&project_root().join(FOLDER).join("main.c"), "-pie", &program)?;
    root.add(&program, "/example")?;
    let mut machine = Machine::boot(&root.usual_image(options.board)?.strict(), &[])?;
    drop((root, program));

    eprintln!("Edit {} and save it. Stop with Ctrl-C.", options.plugin.display());
    let (versions, sender) = io::pipe()?;
    thread::spawn(move || send_versions(&source, sender).inspect_err(|error| eprintln!("error: {error:#}")));
    let job = Job { timeout: None, ..Job::new(["/example"]) };
    let status = machine.stream(&job, versions, &mut io::stdout(), &mut io::stderr())?;
    ensure!(status.success(), "the example ended with {status}");
    Ok(())
}

/// Builds and sends the plug-in whenever its source has changed.
fn send_versions(source: &Path, mut guest: impl Write) -> Result<()> {
    let mut built_from = Vec::new();
    loop {
        // An editor may have the file away for a moment.
        let text = fs::read(source).unwrap_or_default();
        if !text.is_empty() && text != built_from {
            built_from = text;
            let library = tempfile::NamedTempFile::new()?.into_temp_path();
            match compile(source, "-shared", &library) {
                Ok(()) => {
                    let bytes = fs::read(&library)?;
                    guest.write_all(&[&u32::try_from(bytes.len())?.to_le_bytes()[..], &bytes].concat())?;
                }
                Err(error) => eprintln!("{error:#}"),
            }
        }
        thread::sleep(POLLING);
    }
}
