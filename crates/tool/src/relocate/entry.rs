//! The entries of a `.customreloc` section.

use anyhow::{Result, bail, ensure};

const MAGIC: u32 = 0xe1a5;
const MAGIC_BYTES: [u8; 2] = [0xe1, 0xa5];
const HEADER_SIZE: usize = 4;

// The header's flags byte, whose low half is the code.
const FOR_LINKER: u8 = 0x40;
const FOR_POST_PROCESSOR: u8 = 0x20;
pub const DONE: u8 = 0x10;
const CODE: u8 = 0x0f;

#[derive(Clone, Copy)]
pub struct Entry<'a> {
    /// From the start of its section.
    pub offset: usize,
    is_big_endian: bool,
    flags: u8,
    data: &'a [u8],
}

/// What an entry asks of a post-processor.
pub enum Request<'a> {
    Nothing,
    Machine(&'a [u8]),
    Relocate(Relocation),
}

pub struct Relocation {
    /// 32 or 64.
    pub bits: u32,
    /// An address in `.cusrelocinfo`.
    pub instruction: u64,
    /// The values of `a`, `b` and so on.
    pub arguments: Vec<u64>,
}

impl<'a> Entry<'a> {
    /// Where the byte with the D bit is, from the start of the section.
    pub fn flags_offset(&self) -> usize {
        self.offset + if self.is_big_endian { 2 } else { 1 }
    }

    /// Whether the file is unfinished until this entry has been dealt with.
    pub fn is_pending(&self) -> bool {
        !matches!(self.request(), Ok(Request::Nothing | Request::Machine(_)))
    }

    pub fn is_done(&self) -> bool {
        self.flags & DONE != 0
    }

    pub fn request(&self) -> Result<Request<'a>> {
        let is_required = self.flags & FOR_POST_PROCESSOR != 0;
        match self.flags & CODE {
            3 => Ok(Request::Machine(self.data)),
            _ if self.is_done() => Ok(Request::Nothing),
            1 => self.relocation(4),
            2 => self.relocation(8),
            4 | 5 => Ok(Request::Nothing),
            _ if !is_required => Ok(Request::Nothing),
            0 if !self.data.is_empty() => bail!("it asks for a tool version that is unknown here"),
            0 if self.flags & FOR_LINKER != 0 => bail!("code 0 without data cannot have both L and P set"),
            0 => bail!("it says that only a linker can process this file"),
            code => bail!("code {code} is unknown, and its P bit forbids passing over it"),
        }
    }

    fn relocation(&self, word_size: usize) -> Result<Request<'a>> {
        let length = self.data.len();
        ensure!(
            length >= 2 * word_size && length.is_multiple_of(word_size),
            "its length is {length}, but must be a multiple of {word_size} and at least {}",
            2 * word_size
        );
        let mut arguments: Vec<u64> = self.data.chunks(word_size).map(|word| self.number(word)).collect();
        let instruction = arguments.remove(0);
        Ok(Request::Relocate(Relocation { bits: word_size as u32 * 8, instruction, arguments }))
    }

    fn number(&self, bytes: &[u8]) -> u64 {
        let append = |number: u64, byte: &u8| number << 8 | u64::from(*byte);
        if self.is_big_endian { bytes.iter().fold(0, append) } else { bytes.iter().rev().fold(0, append) }
    }
}

/// Splits a section into entries. Padding may have any length, but a byte of the magic number in it is taken
/// for a damaged entry: passing over that could lose a relocation.
pub fn parse(section: &[u8]) -> Result<Vec<Entry<'_>>> {
    let mut entries = Vec::new();
    let mut offset = 0;
    while let Some(byte) = section.get(offset) {
        let Some((is_big_endian, header)) = header_at(&section[offset..]) else {
            ensure!(
                !MAGIC_BYTES.contains(byte),
                "the byte {byte:#04x} at offset {offset:#x} is neither padding nor part of a valid header"
            );
            offset += 1;
            continue;
        };
        let [.., flags, length] = header.to_be_bytes();
        let name = || format!("entry {} at offset {offset:#x}", entries.len() + 1);
        let (start, length) = (offset + HEADER_SIZE, usize::from(length));
        let Some(padded) = section.get(start..start + length.next_multiple_of(4)) else {
            bail!("{} runs past the end of the section", name())
        };
        let (data, padding) = padded.split_at(length);
        ensure!(
            !padding.iter().any(|byte| MAGIC_BYTES.contains(byte))
                && !overlaps_header(section, start, length),
            "{} is not padded to a multiple of 4 bytes",
            name()
        );
        entries.push(Entry { offset, is_big_endian, flags, data });
        offset = start + padded.len();
    }
    Ok(entries)
}

/// Whether another entry starts where this one's padding should be.
fn overlaps_header(section: &[u8], start: usize, length: usize) -> bool {
    (length..length.next_multiple_of(4)).any(|skipped| header_at(&section[start + skipped..]).is_some())
}

/// Whether the header there is big-endian, and its value. Its zero bit lets only one order fit.
fn header_at(bytes: &[u8]) -> Option<(bool, u32)> {
    let word = *bytes.first_chunk()?;
    [(true, u32::from_be_bytes(word)), (false, u32::from_le_bytes(word))]
        .into_iter()
        .find(|(_, header)| header >> 15 == MAGIC << 1)
}
