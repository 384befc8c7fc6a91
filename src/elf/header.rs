//! The file header and the program headers.

use super::constants::*;
use super::file::{Elf, Flags};
use super::segment::Segment;
use crate::addr::{Addr, FileOffset, LinkAddr, PAGE, Ram};
use crate::diagnostics::Result;
use crate::handles::Object;
use crate::limits;
use crate::memory::Memory;
use crate::platform::Platform;
use crate::support::{fits, round_up};
use crate::texts::Text;

pub const HEADER_SIZE: u32 = 52;
pub const PROGRAM_HEADER_SIZE: u32 = 32;
pub const SECTION_HEADER_SIZE: u32 = 40;
/// The file header and 14 program headers, which is more than linkers write.
pub const FIRST_READ: u32 = 500;
const ARCHIVE_MAGIC: u32 = u32::from_le_bytes(*b"!<ar");

/// A file header that has been found to be ours.
#[derive(Clone, Copy)]
pub struct Header {
    pub is_executable: bool,
    pub entry: LinkAddr,
    pub table: FileOffset,
    pub table_count: u32,
    pub sections: FileOffset,
    /// 0 if the file has no usable section headers.
    pub sections_size: u32,
    /// The index of the section that has their names.
    pub names_section: u32,
}

/// What the program headers say beside the segments.
#[derive(Clone, Copy, Default)]
pub struct Places {
    pub dynamic: LinkAddr,
    pub dynamic_size: u32,
    pub tls_image: LinkAddr,
    /// The loader's path, for a program.
    pub interpreter: LinkAddr,
    pub interpreter_size: u32,
}

impl Header {
    /// Reads the start of a file of `size` bytes, or says what else the file is. Only words that hold some of
    /// those bytes are read.
    #[inline(never)]
    pub fn read<P: Platform>(object: Object<P>, start: Addr, size: u32) -> Result<Self> {
        let word = |index: u32| object.platform.read(start + index * 4);
        if size == 0 {
            return Err(object.fail(Text::Empty));
        } else if size >= 4 && word(0) != MAGIC {
            return Err(object.fail(what_else(word(0))));
        } else if size < HEADER_SIZE {
            return Err(object.fail_with(Text::CutShort, size, HEADER_SIZE));
        }
        let identity = word(1);
        let (class, order, version, abi) =
            (identity & 0xff, identity >> 8 & 0xff, identity >> 16 & 0xff, identity >> 24);
        let (kind, machine) = (word(4) & 0xffff, word(4) >> 16);
        let count = word(11) & 0xffff;
        let (fault, detail) = if order != ELFDATA2LSB {
            (Text::BigEndian, 0)
        } else if machine != EM_XTENSA {
            (Text::OtherMachine, machine)
        } else if class != ELFCLASS32 {
            (Text::OtherClass, 0)
        } else if kind == ET_REL {
            (Text::ObjectFile, 0)
        } else if abi != ELFOSABI_XTENSA_FDPIC {
            (Text::NotFdpic, abi)
        } else if kind != ET_DYN && kind != ET_EXEC {
            (Text::OtherType, kind)
        } else if version != EV_CURRENT || word(10) >> 16 != PROGRAM_HEADER_SIZE {
            return Err(object.damaged(Text::FileHeader));
        } else if count > limits::PROGRAM_HEADERS {
            (Text::TooManyHeaders, limits::PROGRAM_HEADERS)
        } else {
            let sections_size = (word(12) & 0xffff) * SECTION_HEADER_SIZE;
            let has_sections = word(11) >> 16 == SECTION_HEADER_SIZE && fits(word(8), sections_size, size);
            return Ok(Self {
                is_executable: kind == ET_EXEC,
                entry: LinkAddr::new(word(6)),
                table: FileOffset::new(word(7)),
                table_count: count,
                sections: FileOffset::new(word(8)),
                sections_size: if has_sections { sections_size } else { 0 },
                names_section: word(12) >> 16,
            });
        };
        Err(object.fail_with(fault, detail, 0))
    }

    #[inline(always)]
    pub fn table_size(&self) -> u32 {
        self.table_count * PROGRAM_HEADER_SIZE
    }

    /// The program headers, if they are among the file's first `size` bytes, which are at `start`.
    #[inline(always)]
    pub fn table_within(&self, start: Addr, size: u32) -> Option<Addr> {
        (self.table.is_aligned(4) && fits(self.table.get(), self.table_size(), size))
            .then(|| start + self.table.get())
    }

    /// How many of the program headers at `table` are segments.
    #[inline(always)]
    pub fn count_segments(&self, platform: impl Platform, table: Addr) -> u32 {
        let (mut entry, end, mut count) = (table, table + self.table_size(), 0);
        while entry != end {
            if platform.read(entry) == PT_LOAD {
                count += 1;
            }
            entry += PROGRAM_HEADER_SIZE;
        }
        count
    }
}

#[cold]
fn what_else(magic: u32) -> Text {
    let starts = |text: &[u8; 4]| magic == u32::from_le_bytes(*text);
    if magic == ARCHIVE_MAGIC {
        Text::Archive
    } else if magic & 0xffff == 0x2a2f || starts(b"GROU") || starts(b"INPU") || starts(b"OUTP") {
        Text::LinkerScript
    } else {
        Text::NotElf
    }
}

impl<P: Platform> Elf<P> {
    /// Gives it zeroed room for `count` segments.
    #[inline(always)]
    pub fn keep_segments_at(self, block: Ram, count: u32) {
        self.set_first_segment(block);
        self.set_segments_end(block + count * Segment::<P>::SIZE);
    }

    /// Notes the segments and the TLS template from the program headers at `table`. Nothing is mapped yet.
    #[inline(always)]
    pub fn read_program_headers(self, table: Addr, header: &Header, file_size: u32) -> Result<Places> {
        if header.is_executable {
            self.mark(Flags::EXECUTABLE);
        }
        let (mut places, mut segment) = (Places::default(), self.text());
        let (mut entry, end, mut free_from) = (table, table + header.table_size(), LinkAddr::NULL);
        while entry != end {
            let word = |index: u32| self.platform.read(entry + index * 4);
            let address = || LinkAddr::new(word(2));
            match word(0) {
                PT_LOAD => {
                    free_from = self.read_load(entry, segment, free_from, file_size)?;
                    segment = segment.following();
                }
                PT_DYNAMIC => (places.dynamic, places.dynamic_size) = (address(), word(5)),
                PT_INTERP => (places.interpreter, places.interpreter_size) = (address(), word(4)),
                PT_TLS => {
                    places.tls_image = address();
                    self.read_tls(word(4), word(5), word(7))?;
                }
                _ => {}
            }
            entry += PROGRAM_HEADER_SIZE;
        }
        if places.dynamic_size == 0 {
            return Err(self.object.fail(Text::NotDynamic));
        }
        Ok(places)
    }

    /// patchelf adds writable segments for the tables that it moves, and may leave one too short for them. Stock
    /// never notices, since the kernel reads whole pages. So such a segment is given the rest of its page.
    #[inline(never)]
    pub fn extend_added_segments(self, file_size: u32) {
        if self.segments_end() - self.first_segment() <= 2 * Segment::<P>::SIZE {
            return;
        }
        for segment in self.segments() {
            if segment.flags() == PF_W && segment.stored() == segment.size() && segment.size() != 0 {
                let start = segment.linked_at();
                let end = if self.is_last(segment) {
                    LinkAddr::new(u32::MAX)
                } else {
                    segment.following().linked_at()
                };
                let in_pages = round_up(start.in_page() + segment.size(), PAGE) - start.in_page();
                segment.set_size(in_pages.min(end - start).min(file_size - segment.stored_at().get()));
                segment.set_stored(segment.size());
            }
        }
    }

    /// Returns where the segment ends. Segments must ascend from `free_from`.
    #[inline(never)]
    fn read_load(
        self,
        entry: Addr,
        segment: Segment<P>,
        free_from: LinkAddr,
        file_size: u32,
    ) -> Result<LinkAddr> {
        let word = |index: u32| self.platform.read(entry + index * 4);
        let (offset, start, stored, size) = (word(1), LinkAddr::new(word(2)), word(4), word(5));
        let end = start + size;
        if start < free_from || end < start || stored > size {
            return Err(self.object.damaged(Text::ProgramHeaders));
        } else if size > limits::SEGMENT_SIZE {
            return Err(self.object.fail_with(Text::SegmentTooLarge, size, limits::SEGMENT_SIZE));
        } else if stored != 0 && !fits(offset, stored, file_size) {
            return Err(self.object.fail_with(Text::CutShort, file_size, offset.saturating_add(stored)));
        }
        segment.set_stored_at(FileOffset::new(offset));
        segment.set_linked_at(start);
        segment.set_stored(stored);
        segment.set_size(size);
        segment.set_flags(word(6) & (PF_W | PF_X));
        segment.set_alignment(self.alignment(word(7))?);
        Ok(end)
    }

    fn read_tls(self, image_size: u32, size: u32, alignment: u32) -> Result<()> {
        if size > limits::TLS_SIZE {
            return Err(self.object.fail_with(Text::TlsTooLarge, size, limits::TLS_SIZE));
        } else if image_size > size {
            return Err(self.object.damaged(Text::TlsSegment));
        }
        self.set_tls_image_size(image_size);
        self.set_tls_size(size);
        self.set_tls_alignment(self.alignment(alignment)?);
        Ok(())
    }

    /// Checks a `p_align`, and raises it to the 8 bytes that the heap and the TCB give anyway.
    #[inline(never)]
    fn alignment(self, stated: u32) -> Result<u32> {
        if stated & stated.wrapping_sub(1) != 0 || stated > limits::ALIGNMENT {
            return Err(self.object.fail_with(Text::BadAlignment, stated, limits::ALIGNMENT));
        }
        Ok(stated.max(8))
    }
}
