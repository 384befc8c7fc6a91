//! The parts of a request.

pub(crate) const ESCAPE: u8 = b'}';

pub(crate) fn digit_value(digit: u8) -> Option<u8> {
    match (digit, digit | 0x20) {
        (b'0'..=b'9', _) => Some(digit - b'0'),
        (_, letter @ b'a'..=b'f') => Some(letter - b'a' + 10),
        _ => None,
    }
}

/// A thread's number; `None` stands for all of them, or any.
pub type ThreadId = Option<u32>;

/// What is left of a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Fields<'a>(pub &'a [u8]);

impl<'a> Fields<'a> {
    /// Takes `word` if it comes next.
    pub fn take(&mut self, word: &str) -> bool {
        self.0.strip_prefix(word.as_bytes()).inspect(|rest| self.0 = rest).is_some()
    }

    /// Takes `byte` if it comes next.
    pub fn take_byte(&mut self, byte: u8) -> bool {
        self.0.first() == Some(&byte) && self.byte().is_some()
    }

    pub fn byte(&mut self) -> Option<u8> {
        self.0.split_off_first().copied()
    }

    pub fn number(&mut self) -> Option<u32> {
        let mut number = None;
        while let Some(digit) = self.0.first().copied().and_then(digit_value) {
            let so_far = Some(number.unwrap_or(0)).filter(|so_far: &u32| so_far >> 28 == 0)?;
            number = Some(so_far << 4 | u32::from(digit));
            self.byte();
        }
        number
    }

    pub fn number_before(&mut self, separator: u8) -> Option<u32> {
        self.number().filter(|_| self.take_byte(separator))
    }

    pub fn last_number(&mut self) -> Option<u32> {
        self.number().filter(|_| self.0.is_empty())
    }

    /// Takes all up to `separator` or the end, and the separator too.
    pub fn until(&mut self, separator: u8) -> &'a [u8] {
        let length = self.0.iter().take_while(|byte| **byte != separator).count();
        let part = self.0.get(..length).unwrap_or_default();
        self.0 = self.0.get(length + 1..).unwrap_or_default();
        part
    }

    /// `THREAD`, `pPROCESS.THREAD` or `pPROCESS`. There is only one process.
    pub fn thread(&mut self) -> Option<ThreadId> {
        let has_process = self.take_byte(b'p');
        let mut id = self.id()?;
        if has_process {
            id = if self.take_byte(b'.') { self.id()? } else { 0 };
        }
        Some((id != 0).then_some(id))
    }

    fn id(&mut self) -> Option<u32> {
        if self.take("-1") { Some(0) } else { self.number() }
    }
}

/// Bytes that were sent in hexadecimal, or escaped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Data<'a> {
    rest: Fields<'a>,
    is_hex: bool,
}

impl<'a> Data<'a> {
    /// Returns it with its length, if all of `encoded` can be decoded.
    pub(crate) fn new(encoded: &'a [u8], is_hex: bool) -> Option<(Self, u32)> {
        let data = Self { rest: Fields(encoded), is_hex };
        let (mut probe, mut length) = (data, 0);
        while !probe.rest.0.is_empty() {
            probe.next()?;
            length += 1;
        }
        Some((data, length))
    }
}

impl Iterator for Data<'_> {
    type Item = u8;

    fn next(&mut self) -> Option<u8> {
        match self.rest.byte()? {
            upper if self.is_hex => Some(digit_value(upper)? << 4 | digit_value(self.rest.byte()?)?),
            ESCAPE => Some(self.rest.byte()? ^ 0x20),
            byte => Some(byte),
        }
    }
}

/// A list with semicolons. It ends at the first item that is no number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Numbers<'a>(pub(crate) Fields<'a>);

impl Iterator for Numbers<'_> {
    type Item = u32;

    fn next(&mut self) -> Option<u32> {
        Fields(self.0.until(b';')).last_number()
    }
}
