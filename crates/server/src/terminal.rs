//! Terminal settings.

use xtensa_fdpic_bare::file::File;
use xtensa_fdpic_bare::machine::{Result, address_of, place_of};
use xtensa_fdpic_bare::numbers::*;

/// The kernel's `struct termios2`.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub struct Settings {
    input: u32,
    output: u32,
    control: u32,
    local: u32,
    line: u8,
    characters: [u8; 19],
    input_speed: u32,
    output_speed: u32,
}

impl Settings {
    pub fn read(&mut self, terminal: File) -> Result {
        terminal.control(TCGETS2, place_of(self))
    }

    /// Waits until what was written has gone out.
    pub fn apply(&self, terminal: File) {
        let _ = terminal.control(TCSETSW2, address_of(self));
    }

    /// Lets every byte pass unchanged. A `baud` of 0 leaves the speed.
    #[inline(never)]
    pub fn apply_raw(&self, terminal: File, baud: u32) {
        let control = self.control & !PARENB | CS8 | CREAD | CLOCAL;
        let mut raw = Self { input: 0, output: 0, local: 0, control, ..*self };
        (raw.characters[VTIME as usize], raw.characters[VMIN as usize]) = (0, 1);
        if baud != 0 {
            raw = Self { control: control & !(CBAUD | CIBAUD) | BOTHER, output_speed: baud, ..raw };
        }
        raw.apply(terminal);
    }
}

/// The device behind a terminal, whichever name it was opened by.
pub fn device(terminal: File) -> Option<u32> {
    let mut number = 0;
    terminal.control(TIOCGDEV, place_of(&mut number)).ok().map(|_| number)
}
