//! The framing: `$PAYLOAD#CHECKSUM`.

use crate::fields::{ESCAPE, digit_value};

/// The longest payload, either way. Two fit in a terminal's input buffer.
pub const PACKET_SIZE: usize = 2040;
pub const START: u8 = b'$';
/// Ctrl-C, sent between packets.
pub const INTERRUPT: u8 = 3;
const END: u8 = b'#';
const REPEAT: u8 = b'*';
/// A run's length is sent as a printable character, this much above the number of repeats.
const REPEAT_BASE: usize = 29;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
#[repr(u8)]
enum Stage {
    #[default]
    Between,
    Payload,
    FirstDigit,
    SecondDigit,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Received {
    Nothing,
    /// [`Receiver::payload`] has it.
    Packet,
    /// Its checksum is wrong, or it is too long.
    Damaged,
    Interrupt,
}

/// Finds packets among bytes. All zeroes are a new one.
pub struct Receiver {
    stage: Stage,
    sum: u8,
    is_damaged: bool,
    length: usize,
    payload: [u8; PACKET_SIZE],
}

impl Default for Receiver {
    fn default() -> Self {
        Self { stage: Stage::Between, sum: 0, is_damaged: false, length: 0, payload: [0; PACKET_SIZE] }
    }
}

impl Receiver {
    pub fn take(&mut self, byte: u8) -> Received {
        match (self.stage, byte) {
            // A payload never holds one, so whatever came before was cut short.
            (_, START) => {
                (self.stage, self.sum, self.is_damaged, self.length) = (Stage::Payload, 0, false, 0)
            }
            (Stage::Between, INTERRUPT) => return Received::Interrupt,
            (Stage::Between, _) => {}
            (Stage::Payload, END) => self.stage = Stage::FirstDigit,
            (Stage::Payload, _) => match self.payload.get_mut(self.length) {
                Some(place) => {
                    (*place, self.length, self.sum) = (byte, self.length + 1, self.sum.wrapping_add(byte))
                }
                None => self.is_damaged = true,
            },
            (Stage::FirstDigit, _) => {
                self.is_damaged |= digit_value(byte) != Some(self.sum >> 4);
                self.stage = Stage::SecondDigit;
            }
            (Stage::SecondDigit, _) => {
                self.is_damaged |= digit_value(byte) != Some(self.sum & 15);
                self.stage = Stage::Between;
                return if self.is_damaged { Received::Damaged } else { Received::Packet };
            }
        }
        Received::Nothing
    }

    pub fn payload(&self) -> &[u8] {
        self.payload.get(..self.length).unwrap_or_default()
    }
}

/// Puts out one byte of binary data, as a payload may hold it.
pub fn escape(byte: u8, mut put: impl FnMut(u8)) {
    let is_special = matches!(byte, START | END | ESCAPE | REPEAT);
    if is_special {
        put(ESCAPE);
    }
    put(if is_special { byte ^ 0x20 } else { byte });
}

/// Puts out a packet, which is at most 4 bytes longer than its payload. Runs of a byte are shortened.
pub fn frame(mut payload: &[u8], mut put: impl FnMut(u8)) {
    let mut sum = 0u8;
    put(START);
    let mut put_counted = |byte| {
        sum = sum.wrapping_add(byte);
        put(byte);
    };
    while let [byte, rest @ ..] = payload {
        put_counted(*byte);
        let repeats =
            match rest.iter().take(usize::from(b'~') - REPEAT_BASE).take_while(|it| *it == byte).count() {
                0..3 => 0,
                // These would be sent as the start or the end of a packet, or look like an acknowledgement.
                6 | 7 => 5,
                14..=16 => 13,
                repeats => repeats,
            };
        if repeats != 0 {
            put_counted(REPEAT);
            put_counted((repeats + REPEAT_BASE) as u8);
        }
        payload = rest.get(repeats..).unwrap_or_default();
    }
    put(END);
    for digit in [sum >> 4, sum & 15] {
        put(digit + if digit < 10 { b'0' } else { b'a' - 10 });
    }
}
