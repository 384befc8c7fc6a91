//! `xtensa-fdpic-server`: gdb's remote protocol for one process, on a board without an MMU.
//!
//! It needs no libc, and is built as the loader is (docs/maintainers/building.md). docs/debugging.md is the manual.
#![no_std]

mod breakpoints;
mod buses;
mod choice;
mod copies;
mod entry;
mod events;
mod files;
mod hardware;
mod launch;
mod link;
mod load_map;
mod machine;
mod memory;
mod message;
mod objects;
mod options;
mod output;
mod process;
mod procfs;
mod registers;
mod reply;
mod run;
mod session;
mod signals;
mod terminal;
mod threads;
mod tracee;

use xtensa_fdpic_bare::file::File;
use xtensa_fdpic_bare::text::Text;
use xtensa_fdpic_remote::Receiver;

use machine::Strings;
use message::{Failed, Message, NAME};
use options::{Options, Target};
use session::Session;

const FAILURE_STATUS: u32 = 1;

/// All that the server has. It starts as zeroes.
struct State {
    session: Session,
    receiver: Receiver,
    message: Message,
}

/// Returns the exit status.
fn main(state: &mut State, arguments: Strings) -> u32 {
    let State { session, receiver, message } = state;
    let options = match Options::parse(arguments, message.str(NAME)) {
        Ok(options) => options,
        Err(status) => return status,
    };
    match prepare(session, &options, message) {
        Ok(()) => session.serve(receiver),
        Err(Failed) => {
            File::ERRORS.write(message.str("\n").get());
            FAILURE_STATUS
        }
    }
}

fn prepare(session: &mut Session, options: &Options, message: &mut Text) -> Result<(), Failed> {
    let Session { link, process, .. } = session;
    link.open(options, message)?;
    link.signals.block();
    process.copies.choose(options.copy);
    process.memory.buses.measure();
    match options.target {
        Target::Process(id) => process.attach(id, message)?,
        Target::Command(command) => {
            let output = if link.is_console() { Some(link.output.capture(message)?) } else { None };
            process.launch(command, output, link.signals.original_mask(), message)?;
        }
    }
    // Only now, so that a program inherits what was ignored.
    link.signals.catch();
    link.connect(message.str("process ").decimal(process.id).str(" waits for gdb on ").name(options.link));
    Ok(())
}
