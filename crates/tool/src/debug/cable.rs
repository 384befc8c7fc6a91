//! `debug --port`: the server and the files are pushed to a board's RAM, and gdb gets its console.

use std::io;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result};

use super::console::Console;
use super::gdb::Gdb;
use super::session::Session;
use crate::carried::SERVER;
use crate::emulator::Subject;
use crate::link::{Route, Serial, Shell, quote};
use crate::output::Output;
use crate::provision::programs::GDB;
use crate::push::{Payload, Transfer};
use crate::rootfs::{Partitions, Rootfs};

#[derive(Default, clap::Args)]
pub struct Cable {
    /// Debug on the board at this serial port, which runs IMAGE. Your files go to its /tmp
    #[arg(long, short, conflicts_with_all = ["stock", "fast_constants", "pack", "prune", "with", "stack_size", "parts"])]
    pub port: Option<PathBuf>,
    /// Stop the program where it runs there, and do not start it. Give its PID if it runs more than once
    #[arg(long, value_name = "PID", requires = "port", require_equals = true, conflicts_with = "arguments")]
    attach: Option<Option<u32>>,
    #[command(flatten)]
    serial: Serial,
}

impl Cable {
    pub(super) fn debug(
        &self,
        port: &Path,
        subject: &Subject,
        session: &Session,
        own_gdb: Option<&Path>,
        output: &Output,
    ) -> Result<ExitCode> {
        let partitions = Partitions { partition: subject.partition.clone(), partition_table: None };
        let root = Rootfs::open_in(&subject.image, &partitions, output)?.copy()?;
        let (mut files, gdb) = (session.files()?, GDB.find(own_gdb)?);
        let mut connection = Route::to_port(port, &self.serial).connect(output)?;
        let shell = &mut connection.shell;
        let folder = shell.folder_in_ram()?;
        for (file, place) in &mut files {
            *place = Path::new(&folder).join(file.file_name().unwrap_or_default());
        }
        let program = session.add_files(&root, &files)?;
        let (server, script) = (format!("{folder}/{}", SERVER.name), format!("{folder}/xtensa-fdpic-debug"));
        let text = match self.attach {
            Some(process) => {
                // What runs is not replaced under it.
                files.clear();
                let process = process.map_or_else(|| process_of(shell, &program), Ok)?;
                format!("exec {server} --attach \"$LINK\" {process}").into_bytes()
            }
            None => {
                let search =
                    format!("export LD_LIBRARY_PATH={folder}${{LD_LIBRARY_PATH:+:$LD_LIBRARY_PATH}}\n");
                [search.into_bytes(), session.script(&server, &program)?].concat()
            }
        };
        let mut payloads = vec![
            Payload::new(SERVER.name.as_ref(), server.as_ref(), SERVER.bytes.into(), 0o755)?,
            Payload::new("the server's command".as_ref(), script.as_ref(), text, 0o600)?,
        ];
        for (file, place) in &files {
            payloads.push(Payload::read(file, place, true, output)?);
        }
        Transfer::new(shell)?.send(&payloads, false, output)?;

        let mut gdb = Gdb::new(&gdb, GDB.chosen(own_gdb).is_some(), &root, None)?;
        gdb.command.args(["-ex", &format!("set serial baud {}", self.serial.baud)]);
        let _turn = connection.into_turn();
        session.attend(gdb, Box::new(Console::on_board(port, self.serial.baud, &script, io::stdout())?))
    }
}

/// The first, since each thread of LinuxThreads is a process too.
fn process_of(shell: &mut Shell, program: &Path) -> Result<u32> {
    let name = program.file_name().unwrap_or_default().to_string_lossy();
    shell.evaluate(&format!("N={};r=", quote(&name)?))?;
    let said = shell.run("pidof \"$N\"")?.text;
    let first = said.split_whitespace().map_while(|word| word.parse().ok()).min();
    first.with_context(|| format!("the board's pidof finds no {name}; start it, or give --attach=PID"))
}
