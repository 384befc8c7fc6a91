//! The part of the `gdb` suite that tests `cargo xtask debug` itself.

use std::fs::{self, File};
use std::net::{Ipv4Addr, TcpListener};
use std::path::{Path, PathBuf};
use std::process::Command;

use super::guest::prepare;
use anyhow::{Result, anyhow, ensure};
use xtask::board::Board;
use xtask::debug::network;
use xtask::root::{Rootfs, TestRoot};

use super::fixture::{build_program, succeeded, with_time_limit};
use super::transcript;
use crate::session::Session;

pub fn run(session: &Session, images: &[(String, PathBuf)]) {
    session.test("gdb/xtask-debug/prompt", || command_serves_a_user_at_the_prompt(session.board));
    session.test("gdb/xtask-debug/c++", || command_has_room_for_cxx(session.board));
    session.test("gdb/xtask-debug/taken-port", || taken_port_is_avoided(session.board));
    if session.board.has_two_buses() {
        session.test("gdb/xtask-debug/plugin", || {
            debugs_a_plugin(|program| {
                let mut debug = debug_command(session.board, None, program)?;
                debug.arg("--serial");
                Ok(debug)
            })
        });
    }
    for (name, path) in images {
        session.test(&format!("gdb/xtask-debug/plugin/{name}"), || {
            debugs_a_plugin(|program| debug_command(session.board, Some(path), program))
        });
    }
}

/// In 8 MiB and over the console. The plug-in runs from RAM, and libc from flash. `command` debugs a program.
pub fn debugs_a_plugin(command: impl FnOnce(&Path) -> Result<Command>) -> Result<()> {
    const COMMANDS: [&str; 11] = [
        "break plugin.c:13",
        "continue",
        "backtrace",
        "print samples[1]",
        "info sharedlibrary",
        "disable",
        "print plugin_work(4)",
        "enable",
        "continue",
        "print plugin_work::input",
        "continue",
    ];
    const EXPECTED: &str = "*Breakpoint 1, plugin_work (input=10) at *plugin.c:13\n\
                            #1  0x* in call (*) at *reload.c:10\n#2  0x* in main (*) at *reload.c:20\n$1 = 10\n\
                            0x42*/libuClibc-*\n0x43*/libplugin.so*\n$2 = 5\n\
                            *Breakpoint 1*, plugin_work (input=20) at *plugin.c:13\n$3 = 20\n*exited normally*";
    let program = build_program("O0")?;
    let mut debug = command(&program.join("root/app/reload"))?;
    for library in ["host/versions/libnext.so", "host/versions/libplugin.so"] {
        debug.arg("--library").arg(program.join(library));
    }
    debug.args(["--ex", "set width 0", "--batch"]).args(COMMANDS.iter().flat_map(|each| ["--ex", each]));
    expect(debug.args(["--", "/lib/libnext.so"]), &[EXPECTED])
}

/// At its prompt, gdb runs the program from its event loop. In batch mode it does not.
fn command_serves_a_user_at_the_prompt(board: Board) -> Result<()> {
    const TYPED: &str = "continue\nprint argv[1]\nbreak area\ncontinue\nstep\nbacktrace\ndelete\ncontinue\n";
    const EXPECTED: &str = "*Breakpoint 1, main (argc=2, *\n*$1 = 0x* \"two words\"\n\
                            *#0  scale (length=2) at *\n#1  0x* in area (*\n*exited normally*";
    let (program, folder) = (build_program("O0")?, tempfile::tempdir()?);
    let files = program.join("root");
    fs::write(folder.path().join("typed"), TYPED)?;
    let mut debug = debug_command(board, None, &files.join("app/main"))?;
    debug.current_dir(&folder).stdin(File::open(folder.path().join("typed"))?);
    // The plug-in has only a side file, which must be found beside it.
    fs::copy(files.join("lib/libplugin.so"), folder.path().join("libplugin.so"))?;
    fs::copy(program.join("host/lib/libplugin.so.debug"), folder.path().join("libplugin.so.debug"))?;
    for library in [files.join("lib/libshapes.so"), files.join("lib/libunits.so"), "libplugin.so".into()] {
        debug.arg("--library").arg(library);
    }
    debug.args(["--ex", "set prompt", "--ex", "break main", "--", "two words"]);
    expect(&mut debug, &[EXPECTED, "*total 152"])
}

fn command_has_room_for_cxx(board: Board) -> Result<()> {
    let mut debug = debug_command(board, None, &build_program("O0")?.join("host/throw"))?;
    debug.args(["--batch", "--copy", "libstdc++"]);
    debug.args(["catch throw", "continue", "backtrace", "continue"].iter().flat_map(|each| ["--ex", each]));
    let expected = "*#0  0x* in __cxa_throw ()*\n#1  0x* in fail () at *throw.cc:5\n*exited normally*";
    expect(&mut debug, &[expected])
}

/// The guest's output and gdb's are mixed in no fixed order, so each has its own transcript.
fn expect(command: &mut Command, transcripts: &[&str]) -> Result<()> {
    let output = command.output()?;
    let (printed, errors) =
        (String::from_utf8_lossy(&output.stdout), String::from_utf8_lossy(&output.stderr));
    let result = transcripts.iter().try_for_each(|lines| transcript::compare(lines, &printed));
    let result =
        result.and_then(|()| transcript::compare("", &errors)).and_then(|()| succeeded(output.status));
    result.map_err(|error| anyhow!("{error}\n{printed}{errors}"))
}

/// `cargo xtask debug PROGRAM`.
fn debug_command(board: Board, image: Option<&Path>, program: &Path) -> Result<Command> {
    prepare(board)?;
    let mut debug = with_time_limit(&crate::session::xtask()?);
    debug.arg("debug").arg(program).args(["--ex", "set width 0"]);
    match image {
        Some(image) => debug.arg("--image").arg(image),
        None => debug.args(["--board", board.name()]),
    };
    Ok(debug)
}

fn taken_port_is_avoided(board: Board) -> Result<()> {
    let holder = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
    let taken = holder.local_addr()?.port();
    let mut first = Some(taken);
    let image = Rootfs::project()?.usual_image(board)?;
    let (_machine, port) =
        network::boot(&image, board, &[], || first.take().map_or_else(network::free_port, Ok))?;
    ensure!(port != taken, "the guest was given a port that is in use");
    Ok(())
}
