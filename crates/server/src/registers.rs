//! Registers, as `toolchain/build-gdb` numbers them for any call0 core.

use xtensa_fdpic_abi::addr::Addr;
use xtensa_fdpic_abi::numbers::*;
use xtensa_fdpic_bare::ptrace::Registers;
use xtensa_fdpic_bare::text::Text;

use crate::threads::Thread;
use crate::tracee::NO_SYSCALL;

pub const PC: u32 = 0;
pub const A0: u32 = 45;
const COUNT: u32 = A0 + 16;

/// Where the kernel keeps one. Those that differ between cores are not served.
fn place(registers: &mut Registers, number: u32) -> Option<&mut u32> {
    let special = match number {
        PC => 0,
        // ar0 to ar15, and a0 to a15.
        1..=16 => return registers.general.get_mut(number as usize - 1),
        A0..COUNT => return registers.general.get_mut((number - A0) as usize),
        // lbeg, lend, lcount and sar.
        33..=36 => number - 31,
        // windowbase, windowstart, ps and threadptr.
        38 => 7,
        39 => 6,
        42 => 1,
        43 => 8,
        _ => return None,
    };
    registers.special.get_mut(special as usize)
}

pub fn describe_all(thread: &Thread, reply: &mut Text) {
    let mut registers = thread.id.registers();
    for number in 0..COUNT {
        match place(&mut registers, number) {
            Some(value) => reply.padded_hex(value.swap_bytes(), 8),
            None => reply.str("xxxxxxxx"),
        };
    }
}

/// gdb restores every register after a call, so one that is not served is ignored.
pub fn write(thread: &mut Thread, number: u32, value: u32) {
    let (id, pc) = (thread.id, thread.id.pc());
    let mut registers = id.registers();
    let Some(place) = place(&mut registers, number).filter(|place| **place != value) else { return };
    *place = value;
    id.set_registers(&registers);
    if number != PC {
        return;
    }
    // The kernel would restart an interrupted system call at the new address. It must do so at the old one, if
    // gdb brings the thread back.
    let call = id.get(SYSCALL_NR);
    if value == thread.interrupted_at.get() {
        thread.interrupted_at = Addr::NULL;
        id.set(SYSCALL_NR, thread.interrupted_call);
    } else if call != NO_SYSCALL {
        (thread.interrupted_call, thread.interrupted_at) = (call, pc);
        id.set(SYSCALL_NR, NO_SYSCALL);
    }
}
