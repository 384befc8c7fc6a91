//! The server's own signals. They are blocked except while it waits.

use xtensa_fdpic_abi::errno::Errno;
use xtensa_fdpic_abi::numbers::*;
use xtensa_fdpic_bare::file::File;
use xtensa_fdpic_bare::system::{self, SignalSet, Watch};

use crate::machine::Catcher;

const ENDING: u32 = bit(SIGHUP) | bit(SIGINT) | bit(SIGQUIT) | bit(SIGTERM);
pub const NO_FILE: File = File(u32::MAX);

const fn bit(signal: u32) -> u32 {
    1 << (signal - 1)
}

pub struct Signals {
    original_mask: SignalSet,
    ending: Catcher,
    child: Catcher,
}

#[derive(Clone, Copy, Default)]
pub struct Ready {
    pub first: bool,
    pub second: bool,
    pub timed_out: bool,
}

impl Signals {
    pub fn block(&mut self) {
        let _ = system::change_blocked(
            SIG_BLOCK,
            &[ENDING | bit(SIGCHLD) | bit(SIGPIPE), 0],
            &mut self.original_mask,
        );
    }

    pub fn original_mask(&self) -> &SignalSet {
        &self.original_mask
    }

    pub fn catch(&mut self) {
        self.child.catch(SIGCHLD);
        // What nohup or a shell has set to be ignored stays so.
        let is_wanted = |signal: &u32| ENDING & bit(*signal) != 0 && system::has_default_action(*signal);
        (1..=SIGTERM).filter(is_wanted).for_each(|signal| self.ending.catch(signal));
    }

    /// Whether a signal has told the server to end.
    pub fn must_end(&self) -> bool {
        self.ending.has_caught()
    }

    /// Waits for a signal, or until one of two files can be read.
    pub fn wait(&self, first: File, second: File, seconds: Option<u32>) -> Ready {
        let mut files = [first, second].map(|File(file)| Watch { file, wanted: POLLIN as u16, found: 0 });
        let mut time = seconds.map(|seconds| [seconds, 0, 0, 0]);
        match system::poll(&mut files, time.as_mut(), Some(&[bit(SIGPIPE), 0])) {
            Ok(count) => {
                Ready { first: files[0].found != 0, second: files[1].found != 0, timed_out: count == 0 }
            }
            Err(errno) => Ready { timed_out: errno != Errno::INTERRUPTED, ..Ready::default() },
        }
    }
}
