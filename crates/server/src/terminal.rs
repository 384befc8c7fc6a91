//! Terminal settings.

use xtensa_fdpic_abi::errno::SysResult;
use xtensa_fdpic_abi::numbers::*;
use xtensa_fdpic_bare::file::File;
use xtensa_fdpic_bare::system::{self, Termios};

#[derive(Clone, Copy, Default)]
pub struct Settings(Termios);

impl Settings {
    pub fn read(&mut self, terminal: File) -> SysResult {
        system::terminal_settings(terminal.0, &mut self.0)
    }

    pub fn apply(&self, terminal: File) {
        let _ = system::set_terminal(terminal.0, &self.0);
    }

    /// Lets every byte pass unchanged. A `baud` of 0 leaves the speed.
    pub fn apply_raw(&self, terminal: File, baud: u32) {
        let control = self.0.control & !PARENB | CS8 | CREAD | CLOCAL;
        let mut raw = Termios { input: 0, output: 0, local: 0, control, ..self.0 };
        (raw.characters[VTIME as usize], raw.characters[VMIN as usize]) = (0, 1);
        if baud != 0 {
            raw = Termios { control: control & !(CBAUD | CIBAUD) | BOTHER, output_speed: baud, ..raw };
        }
        Self(raw).apply(terminal);
    }
}

/// The device behind a terminal, whichever name it was opened by.
pub fn device(terminal: File) -> Option<u32> {
    let mut number = 0;
    system::terminal_device(terminal.0, &mut number).ok().map(|_| number)
}
