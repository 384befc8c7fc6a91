//! Why the emulator stopped, in the user's terms: the program, the functions, and what to do.

use std::path::PathBuf;

use super::origins::Origins;
use super::report::{Fault, Overflow, Program, Report, StackKind, Store};
use crate::elf;
use crate::output::{Output, Plain};
use crate::symbolize::{self, Call};

/// `folders` may have the files with symbols.
pub fn explain(
    fault: &Fault,
    report: &Report,
    origins: &Origins,
    folders: &[PathBuf],
    output: &Output,
) -> String {
    let (Fault::Overflow(Overflow { program, .. }) | Fault::Store(Store { program, .. })) = fault;
    let program = report.programs.get(program);
    let file = program.and_then(|program| origins.find(program.text, Some(program)));
    let name = program.map(|Program { path, .. }| match file {
        Some((real, _)) if real != path => format!("{} (started as {})", real.display(), path.display()),
        _ => path.display().to_string(),
    });
    let name = name.map(|name| Plain(&name).to_string());
    let (title, advice) = match fault {
        Fault::Store(store) => {
            let owner = origins.find(store.text, program).map(|(path, _)| path.to_string_lossy());
            (stored(name, store), spare_the_board(owner.as_deref()))
        }
        Fault::Overflow(overflow) => {
            let sets_its_size = file.is_some_and(|(_, file)| elf::stack_size(&file.contents) != 0);
            let advice = more_stack(overflow.stack, sets_its_size);
            (
                overflowed(name, overflow),
                format!("{advice}\nWith --no-stack-check the emulator goes on, as a board does."),
            )
        }
    };
    let calls = report.frames.iter().map(|frame| Call {
        address: frame.address,
        file: origins.find(frame.text, program).map(|(path, _)| (path, frame.linked_at)),
    });
    format!("{title}\n{}{advice}", symbolize::backtrace(calls, origins.root, folders, output))
}

fn spare_the_board(owner: Option<&str>) -> String {
    let effect = "On a board, the firmware would then reset the chip.";
    match owner.map(Plain) {
        Some(file) => format!(
            "{effect} That is a constant of {file}, which must not be written.\n\
             Until that is mended, use --slow-constants {file}, or start the program with LD_FAST_CONSTANTS=0."
        ),
        None => effect.into(),
    }
}

fn stored(name: Option<String>, Store { address, is_by_kernel, .. }: &Store) -> String {
    match name {
        Some(name) if *is_by_kernel => format!("{name} had the kernel store to flash, at {address:#x}"),
        Some(name) => format!("{name} stored to flash, at {address:#x}"),
        None if *is_by_kernel => format!("the kernel stored to flash, at {address:#x}"),
        None => format!("a program stored to flash, at {address:#x}"),
    }
}

fn overflowed(name: Option<String>, Overflow { stack, size, used, is_by_signal, .. }: &Overflow) -> String {
    let stack = match stack {
        StackKind::Main => "its stack",
        StackKind::Thread => "a thread's stack",
        StackKind::Signal => "its signal stack",
        StackKind::Context => "a context's stack",
    };
    let (name, excess) = (name.unwrap_or("a program".into()), used.saturating_sub(*size));
    let cause = if *is_by_signal { ", when a signal came" } else { "" };
    format!("{name} overflowed {stack} of {size} bytes by {excess}{cause}")
}

fn more_stack(stack: StackKind, sets_its_size: bool) -> &'static str {
    match stack {
        StackKind::Main if sets_its_size => {
            "It sets its own size: link it with a larger -Wl,-z,stack-size=BYTES."
        }
        StackKind::Main => "Link it with -Wl,-z,stack-size=BYTES, or raise the default with --stack-size.",
        StackKind::Thread => "Give the thread more, as with pthread_attr_setstacksize.",
        StackKind::Signal => "Give sigaltstack more.",
        StackKind::Context => "Give makecontext more.",
    }
}
