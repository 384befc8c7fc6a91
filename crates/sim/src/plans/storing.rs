//! Plans in the loader's file. They follow the empty trailer with which its text is built, and end in their own.

use std::collections::HashMap;

use xtensa_fdpic_abi::addr::{Addr, PAGE};
use xtensa_fdpic_abi::elf::{FileHeader, ProgramHeader};
use xtensa_fdpic_abi::structure::Words;
use xtensa_fdpic_core::elf::constants::PT_LOAD;
use xtensa_fdpic_core::plan::format::{self, Heading, Trailer};

use super::making::Plan;
use crate::exec::word_at;

const EMPTY: [u32; 3] = [0, format::MAGIC, format::VERSION];
/// In a section header.
const SECTION_OFFSET: u32 = 16;
const SECTION_SIZE: u32 = 20;
const SECTION_BYTES: u32 = 40;

/// What a loader's file has.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Stored {
    pub programs: u32,
    pub bytes: u32,
}

/// Addresses are offsets, and all past the end is zero.
#[derive(Clone, Copy)]
struct Bytes<'a>(&'a [u8]);

impl Words for Bytes<'_> {
    fn word(self, at: Addr) -> u32 {
        word_at(self.0, at.get() as usize)
    }
}

fn bytes_of(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_le_bytes()).collect()
}

/// A loader's file: its text, and then its data.
struct Layout<'a> {
    file: &'a [u8],
    text: ProgramHeader<Bytes<'a>>,
    data: ProgramHeader<Bytes<'a>>,
}

impl<'a> Layout<'a> {
    fn header(file: &'a [u8]) -> FileHeader<Bytes<'a>> {
        FileHeader { memory: Bytes(file), at: Addr::NULL }
    }

    fn program_headers(file: &'a [u8]) -> impl Iterator<Item = ProgramHeader<Bytes<'a>>> {
        let header = Self::header(file);
        ProgramHeader { memory: Bytes(file), at: Addr::new(header.table().get()) }.take(header.table_count())
    }

    fn of(file: &'a [u8]) -> Option<Self> {
        let segments = Vec::from_iter(Self::program_headers(file).filter(|header| header.kind() == PT_LOAD));
        let [text, data] = segments[..] else { return None };
        let is_usual = text.stored_at().is_null()
            && text.linked_at().is_null()
            && text.stored() == text.size()
            && (text.size() as usize..=file.len()).contains(&(data.stored_at().get() as usize));
        is_usual.then_some(Self { file, text, data })
    }

    fn text(&self) -> &'a [u8] {
        &self.file[..self.text.size() as usize]
    }

    /// The size of the text as it was built, if that build follows plans of our version.
    fn built_size(&self) -> Option<usize> {
        let empty = bytes_of(&EMPTY);
        Some(
            self.text().windows(empty.len()).step_by(4).position(|window| window == empty)? * 4 + empty.len(),
        )
    }

    /// The file with another text. All that follows moves by whole pages.
    fn with_text(&self, mut new: Vec<u8>) -> Option<Vec<u8>> {
        let (old_size, rest) = (self.text.size(), self.data.stored_at().get());
        let size = u32::try_from(new.len())
            .ok()
            .filter(|size| *size <= self.data.linked_at().get() & !(PAGE - 1))?;
        let new_rest = size + rest.wrapping_sub(size) % PAGE;
        new.resize(new_rest as usize, 0);
        new.extend(&self.file[rest as usize..]);

        let moved = |offset: u32| {
            if offset >= rest { offset.wrapping_add(new_rest).wrapping_sub(rest) } else { offset }
        };
        let (header, old) = (Self::header(self.file), Bytes(self.file));
        let mut changes =
            Vec::from([ProgramHeader::STORED, ProgramHeader::SIZE].map(|at| (self.text.at + at, size)));
        let mut offsets = vec![header.at + FileHeader::SECTIONS];
        offsets.extend(Self::program_headers(self.file).map(|each| each.at + ProgramHeader::STORED_AT));
        for index in 0..header.section_count_and_names() & 0xffff {
            let section = Addr::new(header.sections().get()) + index * SECTION_BYTES;
            let (start, length) = (old.word(section + SECTION_OFFSET), old.word(section + SECTION_SIZE));
            offsets.push(section + SECTION_OFFSET);
            // `strip` keeps only what is in a section.
            if length != 0 && start.wrapping_add(length) == old_size {
                changes.push((section + SECTION_SIZE, size.checked_sub(start)?));
            }
        }
        changes.extend(offsets.into_iter().map(|place| (place, moved(old.word(place)))));
        for (place, value) in changes {
            *new.get_mut(moved(place.get()) as usize..)?.first_chunk_mut()? = value.to_le_bytes();
        }
        Some(new)
    }
}

/// `None` if the file is not a loader that follows plans of our version.
pub fn stored_in(loader: &[u8]) -> Option<Stored> {
    let layout = Layout::of(loader)?;
    let (size, built) = (layout.text.size(), layout.built_size()? as u32);
    let trailer = Trailer { memory: Bytes(loader), at: Addr::new(size - Trailer::BYTES) };
    Some(Stored { programs: trailer.entry_count(), bytes: size - built })
}

/// The file as it was before it had plans.
pub fn without_plans(loader: &[u8]) -> Vec<u8> {
    let bare = stored_in(loader).filter(|stored| stored.bytes != 0).and_then(|_| with_plans(loader, &[]));
    bare.unwrap_or_else(|| loader.into())
}

/// The loader's file of symbols with the plans of `loader`, if both are of one build.
pub fn with_plans_of(symbols: &[u8], loader: &[u8]) -> Option<Vec<u8>> {
    let (own, planned) = (Layout::of(symbols)?, Layout::of(loader)?);
    let (start, size) = (Layout::header(symbols).entry().get() as usize, own.built_size()?);
    // The headers differ once one has been stripped or packed.
    (own.text().get(start..size)? == planned.text().get(start..size)?).then_some(())?;
    own.with_text([&own.text()[..size], &planned.text()[size..]].concat())
}

/// The loader with these plans in place of its own. `None` if it is of another shape, or has no room for them.
pub fn with_plans(loader: &[u8], plans: &[Plan]) -> Option<Vec<u8>> {
    let layout = Layout::of(loader)?;
    let mut text = layout.text().to_vec();
    match layout.built_size() {
        Some(size) => text.truncate(size),
        // The stand-in is built without a trailer.
        None => text.extend([vec![0; text.len().wrapping_neg() % 4], bytes_of(&EMPTY)].concat()),
    }
    let (mut blocks, mut entries) = (Blocks { text, known: HashMap::new() }, Vec::new());
    for plan in plans {
        let entry = [plan.text_size, blocks.add_plan(plan)];
        if !entries.contains(&entry) {
            entries.push(entry);
        }
    }
    if !entries.is_empty() {
        let trailer = [entries.len() as u32, format::MAGIC, format::VERSION];
        blocks.text.extend(bytes_of(&[entries.as_flattened(), &trailer].concat()));
    }
    layout.with_text(blocks.text)
}

/// Gives blocks that follow each other their sums, up to the first whose size cannot be right.
pub fn reseal(mut blocks: &mut [u8]) {
    while let size @ Heading::BYTES.. = word_at(blocks, Heading::SIZE as usize)
        && let Some((block, rest)) = blocks.split_at_mut_checked(size as usize)
    {
        let sum = format::sum(Bytes(block), Addr::new(Heading::SIZE), size - Heading::SIZE, format::SEED);
        block[..4].copy_from_slice(&sum.to_le_bytes());
        blocks = rest;
    }
}

/// Most programs bind libc alike, so equal blocks are stored once.
struct Blocks {
    text: Vec<u8>,
    known: HashMap<Vec<u8>, u32>,
}

impl Blocks {
    /// Returns its offset.
    fn add(&mut self, mut body: Vec<u8>) -> u32 {
        body.resize(body.len().next_multiple_of(4), 0);
        *self.known.entry(body).or_insert_with_key(|body| {
            let offset = self.text.len();
            self.text.extend([&bytes_of(&[0, Heading::BYTES + body.len() as u32]), &body[..]].concat());
            reseal(&mut self.text[offset..]);
            offset as u32
        })
    }

    fn add_plan(&mut self, plan: &Plan) -> u32 {
        let mut outline = vec![plan.object_count, self.add(bytes_of(&plan.record.words))];
        for step in &plan.steps {
            let paths = match &step.paths {
                None => format::SEARCH,
                Some(paths) if paths.is_empty() => format::LOADED,
                Some(paths) => self.add((paths.join("\0") + "\0\0").into_bytes()),
            };
            let record = step.record.as_ref().map_or(0, |record| self.add(bytes_of(&record.words)));
            outline.extend([step.number, step.name_hash, paths, record]);
        }
        self.add(bytes_of(&outline))
    }
}
