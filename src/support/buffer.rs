//! Fixed buffers for building paths and messages.

use super::file::write_all;
use super::record::record;
use crate::addr::Ram;
use crate::handles::Str;
use crate::memory::{Memory, ToWord};
use crate::platform::{Errno, Platform};
use crate::texts::{FIRST_PAIR, MESSAGES, PAIRS, Text};

record! {
    /// The header of a buffer; its bytes follow. A full buffer is written to its file, or else drops the rest.
    pub struct Buffer {
        pub length: u32,
        capacity: u32,
        /// 0 for none: standard input is never written to.
        file: u32,
        pub overflowed: bool,
    }
}

impl<P: Platform> Buffer<P> {
    /// `size` counts the header and the terminator too.
    pub fn prepare(self, size: u32) -> Self {
        self.set_capacity(size - Self::SIZE - 1);
        self
    }

    pub fn send_to(self, file: u32) {
        self.set_file(file);
    }

    /// Keeps the first `length` bytes, which a system call may have put there.
    pub fn truncate(self, length: u32) {
        self.set_length(length);
    }

    pub fn bytes(self) -> Ram {
        self.place() + Self::SIZE
    }

    pub fn cleared(self) -> Self {
        self.set_length(0);
        self.set_overflowed(false);
        self
    }

    pub fn finish(self) -> Str<P> {
        self.platform.put_byte(self.bytes() + self.length(), 0);
        Str::new(self.platform, self.bytes())
    }

    pub fn flush(self) {
        // There is nowhere to report a failure to report.
        let _ = write_all(self.platform, self.file(), self.bytes().into(), self.length());
        self.set_length(0);
    }

    pub fn push(self, byte: u8) {
        self.push_wide(byte.into());
    }

    fn push_wide(self, byte: u32) {
        if self.length() == self.capacity() {
            if self.file() == 0 {
                return self.set_overflowed(true);
            }
            self.flush();
        }
        let length = self.length();
        self.platform.put_byte(self.bytes() + length, byte as u8);
        self.set_length(length + 1);
    }

    /// Appends what a byte of one of our messages stands for.
    fn push_packed(self, mut pending: u32) {
        while pending != 0 {
            let byte = pending & 0xff;
            pending >>= 8;
            if let Some(index) = byte.checked_sub(FIRST_PAIR) {
                let pair = Str::constant(self.platform, Text::Nothing).skip(PAIRS + index * 2);
                pending = (pending << 8 | pair.skip(1).first()) << 8 | pair.first();
            } else {
                self.push_wide(byte);
            }
        }
    }

    /// Appends at most `most` bytes of `text`, unchanged. Only for buffers without a file.
    pub fn push_part(self, mut text: Str<P>, most: u32) {
        let mut to = self.bytes() + self.length();
        let end = self.bytes() + self.capacity();
        for _ in 0..most {
            let byte = text.first_inline();
            if byte == 0 {
                break;
            } else if to == end {
                self.set_overflowed(true);
                break;
            }
            self.platform.put_byte(to, byte as u8);
            (to, text) = (to + 1, text.skip(1));
        }
        self.set_length(to - self.bytes());
    }

    pub fn push_str(self, text: Str<P>) {
        self.push_part(text, u32::MAX);
    }

    /// Appends text from a file or the environment so that it cannot command a terminal.
    fn push_escaped(self, mut text: Str<P>) {
        let is_ours =
            MESSAGES.contains(&(text.start() - Str::constant(self.platform, Text::Nothing).start()));
        let mut previous = 0;
        while let byte @ 1.. = text.first() {
            // 0x80 to 0x9f are controls too, unless they continue another UTF-8 character.
            let high_control = byte & 0xe0 == 0x80 && (previous < 0x80 || previous == 0xc2);
            if is_ours {
                self.push_packed(byte);
            } else if byte < 0x20 || byte == 0x7f || high_control {
                self.push(b'\\');
                self.push(b'x');
                self.push_number(byte, 16, 16);
            } else {
                self.push_wide(byte);
            }
            (previous, text) = (byte, text.skip(1));
        }
    }

    /// `unit` is the value of the leftmost digit that is written even when it is 0.
    fn push_number(self, value: u32, base: u32, mut unit: u32) {
        let Some(base) = core::num::NonZeroU32::new(base) else { return };
        while unit <= value / base {
            unit *= base.get();
        }
        while let Some(quotient) = value.checked_div(unit) {
            let digit = quotient % base;
            self.push_wide(digit + u32::from(if digit < 10 { b'0' } else { b'a' - 10 }));
            unit /= base;
        }
    }

    /// Appends `text`, with details in place of `%s` (a string), `%u`, `%x` and `%e` (an errno).
    pub fn format(self, text: Text, first: impl ToWord, second: impl ToWord, third: impl ToWord) {
        self.format_words(text, first.to_word(), second.to_word(), third.to_word());
    }

    fn format_words(self, text: Text, mut detail: u32, mut second: u32, third: u32) {
        let mut rest = Str::constant(self.platform, text);
        while let byte @ 1.. = rest.first() {
            rest = rest.skip(1);
            if byte != b'%'.into() {
                self.push_packed(byte);
                continue;
            }
            match rest.first() as u8 {
                b's' => self.push_escaped(Str::at(self.platform, detail)),
                b'u' => self.push_number(detail, 10, 1),
                b'x' => self.push_number(detail, 16, 1 << 28),
                _ => self.push_errno(Errno(detail)),
            }
            (detail, second, rest) = (second, third, rest.skip(1));
        }
    }

    fn push_errno(self, errno: Errno) {
        // Each entry of the text is an errno as one byte, then its meaning up to a line break.
        let mut entry = Str::constant(self.platform, Text::Errnos);
        while !entry.is_empty() {
            let length = entry.skip(1).until(b'\n'.into());
            if entry.first() == errno.0 {
                return (0..length).for_each(|index| self.push_wide(entry.skip(index + 1).first()));
            }
            entry = entry.skip(length + 2);
        }
        self.push_escaped(Str::constant(self.platform, Text::OtherErrno));
        self.push_number(errno.0, 10, 1);
    }
}
