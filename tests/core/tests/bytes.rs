//! Edits to a built [`Image`], for faults that it cannot describe.

use xtensa_fdpic_testkit::*;

/// The program headers of an image, in their order.
pub const TEXT: u32 = 0;
pub const DATA: u32 = 1;
pub const DYNAMIC: u32 = 2;
pub const TLS: u32 = 3;
pub const INTERPRETER: u32 = 4;

/// The words of a program header.
pub const P_TYPE: u32 = 0;
pub const P_OFFSET: u32 = 1;
pub const P_VADDR: u32 = 2;
pub const P_FILESZ: u32 = 4;
pub const P_MEMSZ: u32 = 5;
pub const P_FLAGS: u32 = 6;
pub const P_ALIGN: u32 = 7;

/// An address in no segment.
pub const NOWHERE: u32 = 0x4000_0000;

#[derive(Clone)]
pub struct Bytes(pub Vec<u8>);

impl From<Bytes> for Vec<u8> {
    fn from(bytes: Bytes) -> Self {
        bytes.0
    }
}

impl Bytes {
    pub fn of(image: &Image) -> Self {
        Self(image.build())
    }

    pub fn plugin() -> Self {
        Self::of(&samples::plugin())
    }

    pub fn word(&self, offset: u32) -> u32 {
        u32::from_le_bytes(*self.0[offset as usize..].first_chunk().unwrap())
    }

    pub fn with(mut self, offset: u32, bytes: &[u8]) -> Self {
        self.0[offset as usize..][..bytes.len()].copy_from_slice(bytes);
        self
    }

    pub fn with_word(self, offset: u32, value: u32) -> Self {
        self.with(offset, &value.to_le_bytes())
    }

    pub fn header(&self, header: u32, field: u32) -> u32 {
        self.word(52 + header * 32 + field * 4)
    }

    pub fn with_header(self, header: u32, field: u32, value: u32) -> Self {
        self.with_word(52 + header * 32 + field * 4, value)
    }

    fn tag_offset(&self, tag: u32) -> u32 {
        (self.header(DYNAMIC, P_OFFSET)..).step_by(8).find(|at| self.word(*at) == tag).unwrap() + 4
    }

    /// For a table in a library's text, this is also its offset in the file.
    pub fn tag(&self, tag: u32) -> u32 {
        self.word(self.tag_offset(tag))
    }

    pub fn with_tag(self, tag: u32, value: u32) -> Self {
        let offset = self.tag_offset(tag);
        self.with_word(offset, value)
    }

    /// Changes a word of the table that `tag` points to.
    pub fn with_entry(self, tag: u32, index: u32, value: u32) -> Self {
        let offset = self.tag(tag) + index * 4;
        self.with_word(offset, value)
    }
}
