//! The report's words. `xtensa-fdpic symbolize` reads them.

use xtensa_fdpic_abi::addr::Addr;
use xtensa_fdpic_abi::numbers::*;
use xtensa_fdpic_bare::file::File;
use xtensa_fdpic_bare::system::{SignalInfo, process_id, thread_id};
use xtensa_fdpic_bare::text::{Buffer, Text, meaning};

use crate::callers::Frame;
use crate::modules::Modules;
use crate::path::Frames;
use crate::stack::{Stack, Verdict};
use crate::state::State;

/// Raised when a line that `symbolize` reads changes its form.
const FORMAT: u32 = 1;
const NAMES: &str = "4 SIGILL,5 SIGTRAP,6 SIGABRT,7 SIGBUS,8 SIGFPE,11 SIGSEGV,31 SIGSYS";
const MOST_LINES: u32 = 40;
const MOST_FRAMES: u32 = 4000;

struct Line(Buffer<640>);

impl Line {
    fn start(&mut self) -> &mut Text {
        self.0.clear().str("crash: ")
    }

    fn print(&mut self) {
        let has_room = self.0.room() != 0;
        File::ERRORS.write(self.0.byte(b'\n').get());
        File::ERRORS.write(if has_room { b"" } else { b"\n" });
    }
}

pub fn say_cut_short() {
    File::ERRORS.write(b"crash: end, cut short by damage to the process's memory\n");
}

pub fn print(state: &State, info: &SignalInfo, context: Addr) {
    let (line, frame, modules) =
        (&mut Line(Buffer::default()), &mut Frame::interrupted(context), state.modules);
    let (signal, process) = (info.signal, process_id());
    let title = line
        .start()
        .str("format ")
        .decimal(FORMAT)
        .str(": ")
        .bytes(meaning(NAMES, signal).unwrap_or_default());
    title
        .str(" in process ")
        .decimal(process)
        .str(", thread ")
        .decimal(thread_id())
        .str(": ")
        .name(modules.0.path());
    line.print();

    explain(line.start().str("cause: "), info, frame, modules, process);
    line.print();
    let mut stack = state.first_stack.judge(frame.stack_pointer());
    // When Linux refuses a store on the instruction bus, it reports the stack pointer of the thread's last trap.
    let is_estimate = signal == SIGBUS && info.code == BUS_ADRERR as i32 && info.sender >> 28 == 4;
    if is_estimate && stack.verdict != Verdict::Unknown {
        frame.recover_stack_pointer(modules, Frames { start: stack.bottom, end: stack.top });
        stack = state.first_stack.judge(frame.stack_pointer());
    }
    describe_stack(line.start().str("stack: "), &stack, frame.stack_pointer());
    line.print();
    print_frames(line, frame, modules, stack.top, is_estimate);
    line.start().str("end");
    line.print();
}

/// For most faults this kernel gives only `SIGILL`, so the instruction has to tell.
fn explain<'a>(
    text: &'a mut Text,
    info: &SignalInfo,
    frame: &Frame,
    modules: Modules,
    process: u32,
) -> &'a mut Text {
    let (signal, is_sent, sender) = (info.signal, info.code <= 0, info.sender);
    if is_sent && sender != process {
        return text.str("sent by process ").decimal(sender);
    } else if is_sent {
        return text.str(if signal == SIGABRT { "a call to abort" } else { "raised by the program" });
    }
    let Some(instruction) = modules.text_at(frame.pc).map(|segment| segment.instruction(frame.pc)) else {
        return text.str("a jump to ").address(frame.pc).str(", which is in no module's text");
    };
    match instruction.access() {
        _ if signal == SIGFPE => text.str("a division by zero"),
        _ if signal == SIGSYS => text.str("a forbidden system call"),
        Some(access) => {
            let address = Addr::new(frame.registers.get(access.base).unwrap_or(0)) + access.offset;
            text.str("a ").decimal(access.size).str(if access.is_store {
                "-byte store to "
            } else {
                "-byte load from "
            });
            text.address(address).str(if !address.is_aligned(access.size) {
                ", which is not aligned"
            } else {
                ""
            })
        }
        None if instruction.is_break() => text.str("a trap instruction"),
        None => {
            let bits = instruction.0.swap_bytes() >> (32 - 8 * instruction.size());
            text.str("an instruction that this core cannot run: bytes ")
                .padded_hex(bits, 2 * instruction.size())
        }
    }
}

fn describe_stack<'a>(text: &'a mut Text, stack: &Stack, pointer: Addr) -> &'a mut Text {
    match stack.verdict {
        Verdict::Unknown => {
            return text.str("its bounds are not known; the stack pointer is ").address(pointer);
        }
        Verdict::Intact => text.str("no overflow seen"),
        Verdict::Overflowed => text.str("OVERFLOWED"),
        Verdict::OverflowedEarlier => text.str("OVERFLOWED earlier, or its end was overwritten"),
        Verdict::CameWithin(room) => {
            text.str("used earlier to within ").decimal(room).str(" bytes of its end, or beyond")
        }
    };
    text.str("; ")
        .decimal(stack.top - pointer)
        .str(" of ")
        .decimal(stack.top - stack.bottom)
        .str(" bytes in use")
}

fn print_frames(line: &mut Line, frame: &mut Frame, modules: Modules, stack_top: Addr, is_estimate: bool) {
    let (mut lines, mut repeats) = (0, 0);
    for number in 0..MOST_FRAMES {
        if repeats == 0 {
            describe_frame(line.start().byte(b'#').decimal(number), frame, modules);
            line.print();
            lines += 1;
        }
        let pc = frame.pc;
        let goes_on = lines < MOST_LINES && frame.unwind(modules, stack_top);
        frame.is_guess |= is_estimate;
        if goes_on && frame.pc == pc && number + 1 < MOST_FRAMES {
            repeats += 1;
        } else if repeats != 0 {
            line.start().str("and ").decimal(core::mem::take(&mut repeats)).str(" more like it");
            line.print();
        }
        if !goes_on {
            break;
        }
    }
}

fn describe_frame<'a>(text: &'a mut Text, frame: &Frame, modules: Modules) -> &'a mut Text {
    text.str(if frame.is_guess { "? " } else { " " }).address(frame.pc);
    let segment = match modules.text_at(frame.pc) {
        _ if frame.is_signal_return(modules) => return text.str(" <signal handler called>"),
        None => return text,
        Some(segment) => segment,
    };
    let offset = segment.placement.to_link(frame.pc);
    text.byte(b' ')
        .name(segment.module.path())
        .str("+0x")
        .hex(offset.get())
        .str("/0x")
        .hex(segment.placement.size());
    // A call that never returns can be a function's last instruction.
    let inside = offset - u32::from(!frame.is_interrupted);
    let Some(function) = segment.module.function_before(inside) else { return text };
    text.str(if inside - function.linked_at < function.size { " in " } else { " after " });
    text.name(function.name).str("+0x").hex(offset - function.linked_at)
}
