//! Keeps an emulator from outliving us, however we end.
//!
//! Contract: between `fork` and `exec` only async-signal-safe calls are allowed. The closure makes one system call,
//! and neither allocates nor locks.
#![allow(unsafe_code)]

use std::process::Command;

/// It is ended when the thread that starts it ends. Only Linux can do that.
#[cfg_attr(not(target_os = "linux"), expect(unused_variables))]
pub fn prevent(command: &mut Command) {
    #[cfg(target_os = "linux")]
    {
        use rustix::process::{Signal, set_parent_process_death_signal};
        let ask = || Ok(set_parent_process_death_signal(Some(Signal::TERM))?);
        unsafe { std::os::unix::process::CommandExt::pre_exec(command, ask) };
    }
}
