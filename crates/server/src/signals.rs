//! The server's own signals. They are blocked except while it waits.

use xtensa_fdpic_bare::file::File;
use xtensa_fdpic_bare::machine::{Errno, address_of, load, long_syscall, place_of, syscall};
use xtensa_fdpic_bare::numbers::*;

use crate::machine;

const MASK_SIZE: u32 = 8;
const ENDING: u32 = bit(SIGHUP) | bit(SIGINT) | bit(SIGQUIT) | bit(SIGTERM);
pub const NO_FILE: File = File(u32::MAX);

const fn bit(signal: u32) -> u32 {
    1 << (signal - 1)
}

pub struct Signals {
    original_mask: [u32; 2],
    /// The handler stores the signal's number in one of these.
    ending: u32,
    child: u32,
    /// The kernel reads these when a signal comes.
    ending_descriptor: [u32; 2],
    child_descriptor: [u32; 2],
    return_descriptor: [u32; 2],
}

#[derive(Clone, Copy, Default)]
pub struct Ready {
    pub first: bool,
    pub second: bool,
    pub timed_out: bool,
}

impl Signals {
    pub fn block(&mut self) {
        let mask = [ENDING | bit(SIGCHLD) | bit(SIGPIPE), 0];
        let _ = syscall(
            __NR_rt_sigprocmask,
            SIG_BLOCK,
            address_of(&mask),
            place_of(&mut self.original_mask),
            MASK_SIZE,
        );
    }

    pub fn original_mask(&self) -> &[u32; 2] {
        &self.original_mask
    }

    #[inline(never)]
    pub fn catch(&mut self) {
        self.ending_descriptor = [machine::signal_handler(), place_of(&mut self.ending)];
        self.child_descriptor = [machine::signal_handler(), place_of(&mut self.child)];
        self.return_descriptor = [machine::signal_return(), 0];
        for signal in (1..=SIGCHLD).filter(|signal| (ENDING | bit(SIGCHLD)) & bit(*signal) != 0) {
            let handler = if signal == SIGCHLD { &self.child_descriptor } else { &self.ending_descriptor };
            let action = [address_of(handler), SA_RESTORER, address_of(&self.return_descriptor), 0, 0];
            // What nohup or a shell has set to be ignored stays so.
            let mut old = [0; 5];
            let _ = syscall(__NR_rt_sigaction, signal, 0, place_of(&mut old), MASK_SIZE);
            if old[0] == 0 || signal == SIGCHLD {
                let _ = syscall(__NR_rt_sigaction, signal, address_of(&action), 0, MASK_SIZE);
            }
        }
    }

    /// Whether a signal has told the server to end.
    pub fn must_end(&self) -> bool {
        load(address_of(&self.ending)) != 0
    }

    /// Waits for a signal, or until one of two files can be read.
    #[inline(never)]
    pub fn wait(&self, first: File, second: File, seconds: Option<u32>) -> Ready {
        let (mut files, mut time) = ([first.0, POLLIN, second.0, POLLIN], [seconds.unwrap_or(0), 0, 0, 0]);
        let (time, mask) = (if seconds.is_some() { place_of(&mut time) } else { 0 }, [bit(SIGPIPE), 0]);
        match long_syscall(
            __NR_ppoll_time64,
            place_of(&mut files),
            2,
            time,
            address_of(&mask),
            &[MASK_SIZE, 0],
        ) {
            Ok(count) => {
                Ready { first: files[1] >> 16 != 0, second: files[3] >> 16 != 0, timed_out: count == 0 }
            }
            Err(Errno(errno)) => Ready { timed_out: errno != EINTR, ..Ready::default() },
        }
    }
}
