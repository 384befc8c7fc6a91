//! Lays out the packed file. Addresses never change; only where the bytes lie in the file does.
//!
//! The kernel and uClibc-ng's loader map a segment from the start of its page, so its offset must equal its
//! address modulo the page size.

use std::ops::Range;

use anyhow::{Context, Result, bail, ensure};
use object::LittleEndian as LE;
use object::elf;
use object::pod::{bytes_of, bytes_of_slice};
use object::read::elf::SectionHeader;

use super::input::{Input, PAGE, Segment, has_flag, is_loadable, stored};
use crate::elf::Dynamic;

/// The headers in the first segment are read as words.
const LEAST_ALIGNMENT: u32 = 4;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum, serde::Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Form {
    /// The smallest file that the kernel and both loaders accept
    #[default]
    Compact,
    /// Code and data never share a page of the file
    Flattened,
}

/// A run of the input's bytes, and its new offset.
struct Move {
    from: Range<usize>,
    to: usize,
}

/// The file ends in `loose`.
pub fn pack(input: &Input, form: Form, loose: &[u8]) -> Result<Vec<u8>> {
    let mut layout =
        Layout { input, form, file: Vec::new(), segments: input.segments.to_vec(), loads: Vec::new() };
    layout.place_loadable()?;
    layout.place_others()?;
    layout.finish(loose)
}

struct Layout<'a> {
    input: &'a Input<'a>,
    form: Form,
    file: Vec<u8>,
    segments: Vec<Segment>,
    /// The placed loadable segments, by their index among the program headers.
    loads: Vec<(usize, Move)>,
}

impl Layout<'_> {
    fn place_loadable(&mut self) -> Result<()> {
        let input = self.input;
        let mut loadable: Vec<_> =
            input.segments.iter().enumerate().filter(|each| is_loadable(each.1)).collect();
        loadable.sort_by_key(|(_, segment)| !holds_headers(input, segment));
        if !holds_headers(input, loadable[0].1) {
            self.file.resize(size_of_val(input.header) + input.table().len(), 0);
        }
        for (index, segment) in loadable {
            let from = stored(segment).start..needed_end(input, segment);
            let to = if from.is_empty() {
                segment.p_vaddr.get(LE) as usize % PAGE
            } else {
                self.offset_for(segment)
            };
            let packed = &mut self.segments[index];
            packed.p_offset.set(LE, word(to)?);
            packed.p_filesz.set(LE, word(from.len())?);
            packed.p_align.set(LE, real_alignment(input, segment));
            self.copy(from.clone(), to);
            self.loads.push((index, Move { from, to }));
        }
        Ok(())
    }

    fn offset_for(&self, segment: &Segment) -> usize {
        let mut earliest = self.file.len();
        let mut needs_own_page = self.form == Form::Flattened;
        if let Some((index, moved)) = self.loads.last() {
            let previous = &self.input.segments[*index];
            if is_read_only(previous) && is_read_only(segment) {
                // The loader maps such neighbours as one, since code reaches its constants relative to itself.
                let gap = stored(segment).start.checked_sub(moved.from.end);
                if let Some(gap) =
                    gap.filter(|gap| continues(previous, segment) && *gap <= self.input.bytes.len())
                {
                    return moved.to + moved.from.len() + gap;
                }
                // Two read-only mappings of one page may be refused.
                needs_own_page = true;
            }
        }
        if needs_own_page {
            earliest = earliest.next_multiple_of(PAGE);
        }
        earliest + (segment.p_vaddr.get(LE) as usize).wrapping_sub(earliest) % PAGE
    }

    /// Each of the other program headers follows the loadable segment that it lies in, if there is one.
    fn place_others(&mut self) -> Result<()> {
        for (index, segment) in self.input.segments.iter().enumerate().filter(|each| !is_loadable(each.1)) {
            let from = stored(segment);
            let is_only_a_range = from.is_empty() || segment.p_type.get(LE) == elf::PT_GNU_RELRO;
            let holder = self.loads.iter().find(|(load, _)| lies_in(segment, &self.input.segments[*load]));
            let (offset, size) = match holder.map(|(_, moved)| moved) {
                Some(moved) if is_only_a_range || from.end <= moved.from.end => {
                    let kept = from.start.min(moved.from.end)..from.end.min(moved.from.end);
                    (moved.to + (kept.start - moved.from.start), kept.len())
                }
                Some(_) => bail!("segment {index} lies partly outside a loadable one"),
                _ if is_only_a_range => (0, 0),
                _ if from == self.input.table() => (self.table_offset(), from.len()),
                _ => {
                    let to = self.file.len().next_multiple_of(4);
                    self.copy(from.clone(), to);
                    (to, from.len())
                }
            };
            self.segments[index].p_offset.set(LE, word(offset)?);
            self.segments[index].p_filesz.set(LE, word(size)?);
        }
        Ok(())
    }

    fn finish(mut self, loose: &[u8]) -> Result<Vec<u8>> {
        let table_offset = self.table_offset();
        let mut header = *self.input.header;
        header.e_phoff.set(LE, word(table_offset)?);
        header.e_shoff.set(LE, 0);
        header.e_shnum.set(LE, 0);
        header.e_shstrndx.set(LE, elf::SHN_UNDEF);
        self.file[..size_of_val(&header)].copy_from_slice(bytes_of(&header));
        let table = bytes_of_slice(&self.segments);
        self.file[table_offset..][..table.len()].copy_from_slice(table);
        // Linux reads the last block of an in-place cramfs file as empty if that block is full.
        if (self.file.len() + loose.len()).is_multiple_of(PAGE) {
            self.file.push(0);
        }
        self.file.extend(loose);
        ensure!(u32::try_from(self.file.len()).is_ok(), "its segments are too large");
        Ok(self.file)
    }

    fn table_offset(&self) -> usize {
        let is_mapped = self.input.segments.iter().any(|segment| holds_headers(self.input, segment));
        if is_mapped { self.input.table().start } else { size_of_val(self.input.header) }
    }

    /// The file reaches `to` even for an empty range: uClibc-ng reads from the page's start up to there.
    fn copy(&mut self, from: Range<usize>, to: usize) {
        let bytes = self.input.bytes.get(from).unwrap_or_default();
        self.file.resize(self.file.len().max(to + bytes.len()), 0);
        self.file[to..][..bytes.len()].copy_from_slice(bytes);
    }
}

fn word(value: usize) -> Result<u32> {
    u32::try_from(value).ok().context("its segments are too large")
}

fn is_read_only(segment: &Segment) -> bool {
    segment.p_flags.get(LE) & elf::PF_W == 0
}

fn holds_headers(input: &Input, segment: &Segment) -> bool {
    let stored = stored(segment);
    is_loadable(segment)
        && stored.start == 0
        && stored.end >= input.table().end
        && (segment.p_vaddr.get(LE) as usize).is_multiple_of(PAGE)
}

/// Whether the two are as far apart in memory as in the file.
fn continues(first: &Segment, second: &Segment) -> bool {
    let distance = |segment: &Segment| segment.p_vaddr.get(LE).wrapping_sub(segment.p_offset.get(LE));
    distance(first) == distance(second)
}

fn lies_in(inner: &Segment, load: &Segment) -> bool {
    inner.p_memsz.get(LE) != 0
        && continues(load, inner)
        && (stored(load).start..=stored(load).end).contains(&stored(inner).start)
}

/// Where the bytes that must be stored end. Zeros at the end of the data become bss, except where another
/// program header or the string table covers them: tools read those from the file.
fn needed_end(input: &Input, segment: &Segment) -> usize {
    let all = stored(segment);
    let is_plain_data = segment.p_flags.get(LE) & (elf::PF_W | elf::PF_X) == elf::PF_W;
    if !is_plain_data || all.is_empty() || holds_headers(input, segment) {
        return all.end;
    }
    let used = input.bytes[all.clone()].iter().rposition(|byte| *byte != 0).map_or(0, |last| last + 1);
    let dynamic = Dynamic::of(input.bytes);
    let strings =
        dynamic.tag(elf::DT_STRTAB).map(|table| table.wrapping_sub(segment.p_vaddr.get(LE)) as usize);
    let strings_end = strings.filter(|start| *start < all.len()).zip(dynamic.tag(elf::DT_STRSZ));
    let used = strings_end.map_or(used, |(start, size)| used.max(start + size as usize).min(all.len()));
    input
        .segments
        .iter()
        .filter(|other| !is_loadable(other) && other.p_type.get(LE) != elf::PT_GNU_RELRO)
        .filter(|other| lies_in(other, segment) && !stored(other).is_empty())
        .map(|other| stored(other).end.min(all.end))
        .fold(all.start + used, usize::max)
}

/// The largest alignment of a section in the segment; without any, what the segment states.
fn real_alignment(input: &Input, segment: &Segment) -> u32 {
    let (start, size, stated) = (segment.p_vaddr.get(LE), segment.p_memsz.get(LE), segment.p_align.get(LE));
    input
        .sections
        .iter()
        .filter(|section| has_flag(section, elf::SHF_ALLOC) && section.sh_addr(LE).wrapping_sub(start) < size)
        .map(|section| section.sh_addralign(LE).max(LEAST_ALIGNMENT).checked_next_power_of_two())
        .max_by_key(|alignment| alignment.unwrap_or(u32::MAX))
        .flatten()
        .map_or(stated, |real| real.min(stated))
}
