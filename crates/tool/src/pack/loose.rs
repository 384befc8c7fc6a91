//! The bytes of a file that no header describes, such as a payload that was appended to a program.

use std::ops::Range;

use anyhow::{Result, bail};
use object::LittleEndian as LE;
use object::elf;
use object::read::elf::{FileHeader, SectionHeader};

use super::input::{Input, PAGE, Section, is_loadable, stored};

/// What linkers and patchelf fill gaps with.
const FILLERS: [u8; 3] = [0, b'X', b'Z'];
const SIGNATURE_MARKS: [&[u8]; 2] = [b"~Module signature appended~", b"-----END PGP SIGNATURE-----"];
/// Where a record that says how to find a payload would be.
const FOOTER_SIZE: usize = 128;
const ZIP_END_MARK: &[u8] = b"PK\x05\x06";
/// The record at a zip archive's end, with the longest comment.
const LARGEST_ZIP_END: usize = 22 + 0xffff;

pub struct Loose<'a> {
    file: &'a [u8],
    /// Those between described parts, without their padding.
    inner: Vec<&'a [u8]>,
    /// Those after the last.
    pub appended: &'a [u8],
}

impl<'a> Loose<'a> {
    pub fn of(input: &Input<'a>) -> Self {
        let (file, mut inner, mut end) = (input.bytes, Vec::new(), 0);
        for range in described(input) {
            let gap = file.get(end..range.start.min(file.len())).unwrap_or_default();
            if gap.iter().any(|byte| !FILLERS.contains(byte)) {
                let is_used = |byte: &u8| *byte != 0;
                let (first, last) = (gap.iter().position(is_used), gap.iter().rposition(is_used));
                inner.push(&gap[first.unwrap_or_default()..=last.unwrap_or_default()]);
            }
            end = end.max(range.end.min(file.len()));
        }
        // A file that ends within its section headers has lost their description, but has nothing appended.
        let (table, count) = (input.header.e_shoff(LE) as usize, usize::from(input.header.e_shnum(LE)));
        if (table..table + count * size_of::<Section>()).contains(&file.len()) {
            inner.push(&file[std::mem::replace(&mut end, file.len())..]);
        }
        // An earlier run adds this byte, to keep the end off a page boundary.
        let is_our_padding = input.sections.is_empty() && end.is_multiple_of(PAGE) && file[end..] == [0];
        Self { file, inner, appended: if is_our_padding { &[] } else { &file[end..] } }
    }

    /// In the order in which they were.
    pub fn all(&self) -> Vec<u8> {
        [&self.inner.concat(), self.appended].concat()
    }

    /// Fails if what is appended shows that it depends on the bytes before it.
    pub fn check_movable(&self) -> Result<()> {
        let (size, appended) = (self.appended.len(), self.appended);
        let start = self.file.len() - size;
        let footer = &appended[size.saturating_sub(FOOTER_SIZE)..];
        let has = |mark: &[u8]| footer.windows(mark.len()).any(|window| window == mark);
        let padding = appended.iter().take_while(|byte| **byte == 0).count();
        let places = [start, start + padding, self.file.len()].map(|place| place as u32);
        if SIGNATURE_MARKS.iter().any(|mark| has(mark)) {
            bail!("it ends in a signature, which packing would make invalid: pack it before it is signed");
        } else if self.is_adjusted_zip()
            || places.iter().any(|at| has(&at.to_le_bytes()) || has(&at.to_be_bytes()))
        {
            bail!(
                "its {size} appended bytes hold their own place in the file: pack it before they are appended"
            );
        }
        Ok(())
    }

    /// After `zip -A`, an archive's offsets count from the start of the file.
    fn is_adjusted_zip(&self) -> bool {
        let first = self.file.len() - self.appended.len().min(LARGEST_ZIP_END);
        let word = |at: usize| Some(u32::from_le_bytes(*self.file.get(at..)?.first_chunk()?) as usize);
        let is_adjusted = |end: usize| Some(word(end + 12)? + word(end + 16)? == end);
        (first..self.file.len())
            .any(|end| self.file[end..].starts_with(ZIP_END_MARK) && is_adjusted(end) == Some(true))
    }
}

/// Sorted by their starts. They may overlap, and run past the end of the file.
fn described(input: &Input) -> Vec<Range<usize>> {
    let mut ranges = vec![0..size_of_val(input.header), input.table()];
    for segment in input.segments.iter().filter(|segment| segment.p_type.get(LE) != elf::PT_GNU_RELRO) {
        // A packed file is padded up to the place of a segment that has no bytes.
        let range = stored(segment);
        ranges.extend((!range.is_empty() || (is_loadable(segment) && range.start < PAGE)).then_some(range));
    }
    let sections = input.sections.iter().as_slice();
    let table = (u64::from(input.header.e_shoff(LE)), size_of_val(sections) as u64);
    let places = sections.iter().filter_map(|section| section.file_range(LE)).chain([table]);
    let places = places.filter(|(offset, size)| *size != 0 && *offset < input.bytes.len() as u64);
    ranges.extend(places.map(|(offset, size)| offset as usize..(offset + size) as usize));
    ranges.sort_by_key(|range| range.start);
    ranges
}
