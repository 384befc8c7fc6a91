//! Takes away a SysV hash table that has a GNU one beside it. This loader reads only the GNU one then.
//!
//! Addresses cannot change, so the table becomes zeros. Where it follows the headers, as linkers have it, the first
//! segment also starts later by as many whole pages as the table had, and the headers move up with it.

use anyhow::{Context, Result};
use object::LittleEndian as LE;
use object::elf;
use object::pod::bytes_of_slice;
use object::read::elf::ProgramHeader;

use super::input::{Input, PAGE, is_loadable, stored};
use super::proof;
use crate::elf::{DT_PRUNED_HASH, Dynamic, Kind};

const VERSION: u32 = 1;

/// For a file that is packed. `None` if it has no such table.
pub fn without_sysv_table(file: &[u8]) -> Result<Option<Vec<u8>>> {
    let dynamic = Dynamic::of(file);
    let has_both = Kind::of(file).is_linked() && dynamic.tag(elf::DT_GNU_HASH).is_some();
    let (Some(input), Some(entry)) =
        (Input::read(file)?, dynamic.offset_of(elf::DT_HASH).filter(|_| has_both))
    else {
        return Ok(None);
    };
    let (tables, start) = (dynamic.tables(), dynamic.tag(elf::DT_HASH).map(u64::from));
    let Some(table) = tables.iter().find(|table| Some(table.start) == start) else { return Ok(None) };
    let is_alone =
        tables.iter().filter(|other| other.start < table.end && table.start < other.end).count() == 1;
    let holder = input.segments.iter().filter(|each| is_loadable(each) && is_alone).find_map(|segment| {
        let (stored, offset) =
            (stored(segment), table.start.checked_sub(segment.p_vaddr(LE).into())? as usize);
        let range = stored.start + offset..stored.start + offset + (table.end - table.start) as usize;
        (range.end <= stored.end && range.start >= input.table().end).then_some(range)
    });
    let Some(range) = holder.filter(|_| entry + 8 <= file.len()) else { return Ok(None) };

    let mut zeroed = file.to_vec();
    zeroed[entry..][..8].copy_from_slice([DT_PRUNED_HASH, VERSION].map(u32::to_le_bytes).as_flattened());
    zeroed[range.clone()].fill(0);
    let shorter =
        without_pages(&input, &zeroed, range.start, range.len() / PAGE * PAGE).filter(|it| loads(it).is_ok());
    loads(&zeroed).context("without its SysV hash table")?;
    Ok(Some(shorter.unwrap_or(zeroed)))
}

/// The loader refuses a relocation that leads to no segment, and so one that led to the old headers.
fn loads(file: &[u8]) -> Result<()> {
    proof::prove(&Input::read(file)?.context("it is not ELF")?, file)
}

/// Cuts `size` bytes out at `at`, if only the headers and what they describe lie before that.
fn without_pages(input: &Input, file: &[u8], at: usize, size: usize) -> Option<Vec<u8>> {
    let first = input
        .segments
        .iter()
        .find(|each| is_loadable(each))
        .filter(|each| size != 0 && stored(each).start == 0)?;
    let mut head = file[..at].to_vec();
    let described = input.segments.iter().filter(|each| !is_loadable(each)).map(stored);
    for range in
        described.chain([0..size_of_val(input.header), input.table()]).filter(|range| range.start < at)
    {
        head.get_mut(range)?.fill(0);
    }
    if at + size > stored(first).end
        || head.iter().any(|byte| *byte != 0)
        || points_into(input, first.p_vaddr(LE), at + size)
    {
        return None;
    }

    let (mut segments, cut) = (input.segments.clone(), size as u32);
    for segment in &mut segments {
        let (range, is_first) = (stored(segment), is_loadable(segment) && stored(segment) == stored(first));
        if range.start >= at + size {
            segment.p_offset.set(LE, segment.p_offset(LE) - cut);
        } else if is_first || !range.is_empty() && range.end <= at {
            segment.p_vaddr.set(LE, segment.p_vaddr(LE).checked_add(cut)?);
            segment.p_paddr.set(LE, segment.p_paddr(LE).wrapping_add(cut));
        } else if !range.is_empty() {
            return None;
        }
        if is_first {
            segment.p_filesz.set(LE, segment.p_filesz(LE) - cut);
            segment.p_memsz.set(LE, segment.p_memsz(LE) - cut);
        }
    }
    let mut shorter = [&file[..at], &file[at + size..]].concat();
    shorter[input.table()].copy_from_slice(bytes_of_slice(&segments));
    Some(shorter)
}

/// A program adjusts its own pointers, which the loader does not see. So any word of its data may be one.
fn points_into(input: &Input, start: u32, size: usize) -> bool {
    let data = input.segments.iter().filter(|each| is_loadable(each) && each.p_flags(LE) & elf::PF_W != 0);
    let mut words = data.flat_map(|each| input.bytes.get(stored(each)).unwrap_or_default().as_chunks().0);
    let hash = Dynamic::of(input.bytes).tag(elf::DT_HASH);
    let is_inside = |word: u32| (word.wrapping_sub(start) as usize) < size && Some(word) != hash;
    Kind::of(input.bytes) != Kind::Library && words.any(|word| is_inside(u32::from_le_bytes(*word)))
}
