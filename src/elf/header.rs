//! The file header and the program headers.

use xtensa_fdpic_abi::elf::{FileHeader, ProgramHeader};

use super::constants::*;
use super::file::{Elf, Flags};
use super::section::{SectionHeader, Sections};
use super::segment::Segment;
use crate::addr::{Addr, FileOffset, LinkAddr, PAGE, Ram};
use crate::diagnostics::Result;
use crate::handles::Object;
use crate::limits;
use crate::memory::Anywhere;
use crate::platform::Platform;
use crate::support::{fits, round_up};
use crate::texts::Text;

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
    pub sections: Sections,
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
    pub fn read<P: Platform>(object: Object<P>, start: Addr, size: u32) -> Result<Self> {
        let file = FileHeader { memory: Anywhere(object.platform), at: start };
        if size == 0 {
            return Err(object.fail(Text::Empty));
        } else if size >= 4 && file.magic() != MAGIC {
            return Err(object.fail(what_else(file.magic())));
        } else if size < FileHeader::BYTES {
            return Err(object.fail_with(Text::CutShort, size, FileHeader::BYTES));
        }
        let identity = file.identity();
        let (class, order, version, abi) =
            (identity & 0xff, identity >> 8 & 0xff, identity >> 16 & 0xff, file.abi());
        let (kind, machine) = (file.kind_and_machine() & 0xffff, file.kind_and_machine() >> 16);
        let count = file.table_count();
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
        } else if version != EV_CURRENT || file.own_size_and_table_stride() >> 16 != ProgramHeader::BYTES {
            return Err(object.damaged(Text::FileHeader));
        } else if count > limits::PROGRAM_HEADERS {
            (Text::TooManyHeaders, limits::PROGRAM_HEADERS)
        } else {
            let (section_count, names) =
                (file.section_count_and_names() & 0xffff, file.section_count_and_names() >> 16);
            let mut sections = Sections { stored_at: file.sections(), count: section_count, names };
            if file.table_count_and_section_stride() >> 16 != SectionHeader::BYTES
                || !fits(sections.stored_at.get(), sections.size(), size)
            {
                sections.count = 0;
            }
            return Ok(Self {
                is_executable: kind == ET_EXEC,
                entry: file.entry(),
                table: file.table(),
                table_count: count,
                sections,
            });
        };
        Err(object.fail_with(fault, detail, 0))
    }

    pub fn table_size(&self) -> u32 {
        self.table_count * ProgramHeader::BYTES
    }

    /// The program headers, if they are among the file's first `size` bytes, which are at `start`.
    pub fn table_within(&self, start: Addr, size: u32) -> Option<Addr> {
        (self.table.is_aligned(4) && fits(self.table.get(), self.table_size(), size))
            .then(|| start + self.table.get())
    }

    /// How many of the program headers at `table` are segments.
    pub fn count_segments(&self, platform: impl Platform, table: Addr) -> u32 {
        self.entries(platform, table).filter(|entry| entry.kind() == PT_LOAD).count() as u32
    }

    fn entries<P: Platform>(
        &self,
        platform: P,
        table: Addr,
    ) -> impl Iterator<Item = ProgramHeader<Anywhere<P>>> {
        ProgramHeader { memory: Anywhere(platform), at: table }.take(self.table_count)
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
    pub fn keep_segments_at(self, block: Ram, count: u32) {
        self.set_first_segment(block);
        self.set_segments_end(block + count * Segment::<P>::SIZE);
    }

    /// Notes the segments and the TLS template from the program headers at `table`. Nothing is mapped yet.
    pub fn read_program_headers(self, table: Addr, header: &Header, file_size: u32) -> Result<Places> {
        if header.is_executable {
            self.mark(Flags::EXECUTABLE);
        }
        let (mut places, mut segment, mut free_from) = (Places::default(), self.text(), LinkAddr::NULL);
        for entry in header.entries(self.platform, table) {
            match entry.kind() {
                PT_LOAD => {
                    free_from = self.read_load(entry, segment, free_from, file_size)?;
                    segment = segment.following();
                }
                PT_DYNAMIC => (places.dynamic, places.dynamic_size) = (entry.linked_at(), entry.size()),
                PT_INTERP => {
                    (places.interpreter, places.interpreter_size) = (entry.linked_at(), entry.stored())
                }
                PT_TLS => {
                    places.tls_image = entry.linked_at();
                    self.read_tls(entry.stored(), entry.size(), entry.alignment())?;
                }
                _ => {}
            }
        }
        if places.dynamic_size == 0 {
            return Err(self.object.fail(Text::NotDynamic));
        }
        Ok(places)
    }

    /// patchelf adds writable segments for the tables that it moves, and may leave one too short for them. Stock
    /// never notices, since the kernel reads whole pages. So such a segment is given the rest of its page.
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
    fn read_load(
        self,
        entry: ProgramHeader<Anywhere<P>>,
        segment: Segment<P>,
        free_from: LinkAddr,
        file_size: u32,
    ) -> Result<LinkAddr> {
        let (offset, start, stored, size) =
            (entry.stored_at().get(), entry.linked_at(), entry.stored(), entry.size());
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
        segment.set_flags(entry.flags() & (PF_W | PF_X));
        segment.set_alignment(self.alignment(entry.alignment())?);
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
    fn alignment(self, stated: u32) -> Result<u32> {
        if stated & stated.wrapping_sub(1) != 0 || stated > limits::ALIGNMENT {
            return Err(self.object.fail_with(Text::BadAlignment, stated, limits::ALIGNMENT));
        }
        Ok(stated.max(8))
    }
}
