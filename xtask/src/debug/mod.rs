//! `cargo xtask debug`: a program under the debug server in the guest, and gdb on the host.

pub mod network;

use std::io;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use xtensa_fdpic::debug::console::Console;
use xtensa_fdpic::debug::gdb::Gdb;
use xtensa_fdpic::debug::script::{self, Guest};
use xtensa_fdpic::debug::session::Session;
use xtensa_fdpic::install::Companion;
use xtensa_fdpic::output::Output;

use self::network::Network;
use crate::board::Choice;
use crate::root::{Loader, Rootfs, TestRoot};
use crate::{system, tool};

/// 32 MiB. The dc233c's kernel copies all the text of a traced process, and libstdc++ would not fit in 8.
const MORE_RAM: &[&str] = &["-m", "48M"];

#[derive(clap::Args)]
pub struct Options {
    /// Keep uClibc-ng's own loader
    #[arg(long)]
    stock: bool,
    /// Boot a copy of your own ESP32-S3 image, as `xtensa-fdpic debug` does
    #[arg(long, value_name = "PATH", conflicts_with_all = ["board", "file_system"])]
    image: Option<PathBuf>,
    #[command(flatten)]
    choice: Choice,
    /// Debug over the console, not the network
    #[arg(long)]
    serial: bool,
    #[command(flatten)]
    session: Session,
}

pub fn debug(options: &Options) -> Result<ExitCode> {
    let Options { stock, choice, session, .. } = options;
    // Mistakes in the arguments are reported before any long build.
    session.files()?;
    if let Some(image) = &options.image {
        let (subject, choice) = (tool::subject(image)?, tool::choice(*stock, Companion::DebugServer)?);
        let options = xtensa_fdpic::debug::Options {
            subject,
            session: session.clone(),
            gdb: Some(system::gdb()?),
            choice,
            cable: Default::default(),
        };
        return xtensa_fdpic::debug::run(&options, &Output::default());
    }
    let (root, loader) = (Rootfs::project()?, if *stock { Loader::Stock } else { Loader::ours()? });
    let script = session.furnish(&root)?;
    root.add_cxx_library()?;
    root.use_loader(&loader)?;
    let installer = Loader::ours()?.installer(tool::settings(Companion::DebugServer)?)?;
    script::add(&root, installer.as_ref(), &script)?;
    let gdb = Gdb::new(&system::gdb()?, true, &root, installer.as_ref())?;

    let image = root.board_image(choice.board, choice.file_system())?;
    let flags = if choice.board.has_two_buses() { &[] } else { MORE_RAM };
    let guest: Box<dyn Guest> = match options.serial {
        true => Box::new(Console::start(&image, flags, io::stdout())?),
        false => Box::new(Network::start(image, choice.board, flags, io::stdout())?),
    };
    session.attend(gdb, guest)
}
