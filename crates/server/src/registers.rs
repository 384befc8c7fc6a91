//! Reading and writing a thread's registers for gdb.

use core::ops::Range;

use xtensa_fdpic_abi::addr::Addr;
use xtensa_fdpic_abi::numbers::*;
use xtensa_fdpic_bare::ptrace::Registers;
use xtensa_fdpic_bare::text::Text;
use xtensa_fdpic_remote::Register;

use crate::threads::Thread;
use crate::tracee::NO_SYSCALL;

/// Where the kernel keeps one.
fn place(registers: &mut Registers, number: u32) -> Option<&mut u32> {
    let special = match Register::numbered(number)? {
        Register::General(index) => return registers.general.get_mut(index as usize),
        Register::Pc => 0,
        Register::Status => 1,
        Register::LoopBegin => 2,
        Register::LoopEnd => 3,
        Register::LoopCount => 4,
        Register::ShiftAmount => 5,
        Register::WindowStart => 6,
        Register::WindowBase => 7,
        Register::ThreadPointer => 8,
    };
    registers.special.get_mut(special)
}

/// In the reply to `p`, gdb takes `x` to mean that the register is not available, whatever its size.
pub fn describe(thread: &Thread, numbers: Range<u32>, reply: &mut Text) {
    let mut registers = thread.id.registers();
    for number in numbers {
        match place(&mut registers, number) {
            Some(value) => reply.padded_hex(value.swap_bytes(), 8),
            None => reply.str("xxxxxxxx"),
        };
    }
}

/// Returns false if the register is not served. Our gdb restores all of its own after a call, so those are ignored.
pub fn write(thread: &mut Thread, number: u32, value: u32) -> bool {
    let (id, pc) = (thread.id, thread.id.pc());
    let mut registers = id.registers();
    let Some(place) = place(&mut registers, number) else { return number < Register::SENT_TOGETHER };
    if core::mem::replace(place, value) != value {
        id.set_registers(&registers);
        if number == Register::PC {
            keep_interrupted_call(thread, pc, Addr::new(value));
        }
    }
    true
}

/// The kernel would restart an interrupted system call at the new address. It must do so at the old one, if gdb brings
/// the thread back.
fn keep_interrupted_call(thread: &mut Thread, old_pc: Addr, new_pc: Addr) {
    let call = thread.id.get(SYSCALL_NR);
    if new_pc == thread.interrupted_at {
        thread.interrupted_at = Addr::NULL;
        thread.id.set(SYSCALL_NR, thread.interrupted_call);
    } else if call != NO_SYSCALL {
        (thread.interrupted_call, thread.interrupted_at) = (call, old_pc);
        thread.id.set(SYSCALL_NR, NO_SYSCALL);
    }
}
