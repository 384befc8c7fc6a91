//! Building and reading text.

use core::ops::{Deref, DerefMut};

use xtensa_fdpic_abi::addr::Addr;
use xtensa_fdpic_abi::errno::Errno;

use crate::raw::address_of;

/// Text of a bounded length. What does not fit is dropped.
pub struct Text<Bytes: ?Sized = [u8]> {
    length: usize,
    bytes: Bytes,
}

pub type Buffer<const SIZE: usize> = Text<[u8; SIZE]>;

impl<const SIZE: usize> Default for Buffer<SIZE> {
    fn default() -> Self {
        Self { length: 0, bytes: [0; SIZE] }
    }
}

impl<const SIZE: usize> Deref for Buffer<SIZE> {
    type Target = Text;

    fn deref(&self) -> &Text {
        self
    }
}

impl<const SIZE: usize> DerefMut for Buffer<SIZE> {
    fn deref_mut(&mut self) -> &mut Text {
        self
    }
}

impl Text {
    pub fn get(&self) -> &[u8] {
        self.bytes.get(..self.length).unwrap_or_default()
    }

    pub fn clear(&mut self) -> &mut Self {
        self.length = 0;
        self
    }

    /// How many more bytes fit. One is always kept for a terminator.
    pub fn room(&self) -> usize {
        self.bytes.len().saturating_sub(self.length + 1)
    }

    pub fn byte(&mut self, byte: u8) -> &mut Self {
        if let Some([place, terminator, ..]) = self.bytes.get_mut(self.length..) {
            (*place, *terminator) = (byte, 0);
            self.length += 1;
        }
        self
    }

    pub fn bytes(&mut self, bytes: &[u8]) -> &mut Self {
        bytes.iter().fold(self, |text, byte| text.byte(*byte))
    }

    pub fn str(&mut self, text: &str) -> &mut Self {
        self.bytes(text.as_bytes())
    }

    /// Adds a name from outside, with a `?` for each control character.
    pub fn name(&mut self, name: &[u8]) -> &mut Self {
        name.iter().fold(self, |text, byte| text.byte(if byte.is_ascii_control() { b'?' } else { *byte }))
    }

    /// Adds at least `digits` hexadecimal digits.
    pub fn padded_hex(&mut self, number: u32, digits: u32) -> &mut Self {
        for place in (0..8).rev().filter(|place| *place < digits || number >> (4 * place) != 0) {
            let digit = (number >> (4 * place) & 15) as u8;
            self.byte(digit + if digit < 10 { b'0' } else { b'a' - 10 });
        }
        self
    }

    pub fn hex(&mut self, number: u32) -> &mut Self {
        self.padded_hex(number, 1)
    }

    pub fn address(&mut self, address: Addr) -> &mut Self {
        self.str("0x").padded_hex(address.get(), 8)
    }

    /// Adds two digits for each byte.
    pub fn hex_bytes(&mut self, bytes: &[u8]) -> &mut Self {
        bytes.iter().fold(self, |text, byte| text.padded_hex((*byte).into(), 2))
    }

    pub fn decimal(&mut self, number: u32) -> &mut Self {
        let mut unit = 1_000_000_000;
        while let Some(upper) = number.checked_div(unit) {
            if upper != 0 || unit == 1 {
                self.byte(b'0' + (upper % 10) as u8);
            }
            unit /= 10;
        }
        self
    }

    /// Adds what an error number means.
    pub fn errno(&mut self, Errno(number): Errno) -> &mut Self {
        const MEANINGS: &str = "1 not permitted,2 no such file,3 no such process,8 not a program,12 not enough memory,\
            13 permission denied,19 no such device,20 not a folder,21 it is a folder,25 not a terminal,\
            38 the kernel lacks that call,97 the kernel has no IPv4,98 the port is in use,\
            99 this board does not have that address";
        match meaning(MEANINGS, number) {
            Some(words) => self.bytes(words),
            None => self.str("error ").decimal(number),
        }
    }

    /// The address of the text as a C string. The last byte of the buffer is always 0.
    pub fn c_string(&self) -> u32 {
        address_of(&self.bytes)
    }
}

/// Looks in a list of the form `NUMBER WORDS,NUMBER WORDS`.
pub fn meaning(list: &'static str, number: u32) -> Option<&'static [u8]> {
    items(list.as_bytes(), b',')
        .map(|item| split(item, b' '))
        .find(|(key, _)| parse(key, 10) == Some(number))
        .map(|(_, words)| words)
}

/// What comes before the first `separator`, and what after.
pub fn split(text: &[u8], separator: u8) -> (&[u8], &[u8]) {
    let length = length_until(text, separator);
    (text.get(..length).unwrap_or_default(), text.get(length + 1..).unwrap_or_default())
}

fn length_until(text: &[u8], separator: u8) -> usize {
    text.iter().take_while(|byte| **byte != separator).count()
}

pub fn items(mut text: &[u8], separator: u8) -> impl Iterator<Item = &[u8]> {
    core::iter::from_fn(move || {
        let item;
        (item, text) = (!text.is_empty()).then(|| split(text, separator))?;
        Some(item)
    })
}

/// A number that is all of `digits`.
pub fn parse(digits: &[u8], radix: u32) -> Option<u32> {
    let add = |number: u32, digit: &u8| {
        let value = match digit {
            b'0'..=b'9' => digit - b'0',
            b'a'..=b'f' => digit - b'a' + 10,
            _ => return None,
        };
        let fits = u32::from(value) < radix && number <= u32::MAX.checked_div(radix)?;
        fits.then(|| number * radix)?.checked_add(value.into())
    };
    digits.iter().try_fold(0, add).filter(|_| !digits.is_empty())
}
