//! The parts that several replies have.

use xtensa_fdpic_bare::text::Text;
use xtensa_fdpic_remote::escape;

use crate::tracee::Tracee;

pub fn add_binary(reply: &mut Text, bytes: &[u8]) {
    bytes.iter().for_each(|byte| escape(*byte, |byte| _ = reply.byte(byte)));
}

/// `process` is 0 for a gdb that wants none named.
pub fn add_thread(text: &mut Text, process: u32, thread: Tracee) -> &mut Text {
    if process != 0 {
        text.byte(b'p').hex(process).byte(b'.');
    }
    text.hex(thread.0)
}
