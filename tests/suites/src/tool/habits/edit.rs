//! What tools that Debian lacks do to a file.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result};
use object::LittleEndian as LE;
use object::elf::{FileHeader32, PF_R, PF_W, PT_DYNAMIC, PT_LOAD, ProgramHeader32};
use object::pod::{from_bytes, from_bytes_mut, slice_from_bytes_mut};

/// The high three bytes of the tags in which `pack` records where the constants are.
const RECORD_TAGS: [u8; 3] = [0x1c, 0xd9, 0x6f];

fn segments(file: &mut [u8]) -> Result<&mut [ProgramHeader32<LE>]> {
    let (header, _) = from_bytes::<FileHeader32<LE>>(file).ok().context("no file header")?;
    let (table, count) = (header.e_phoff.get(LE) as usize, header.e_phnum.get(LE).into());
    Ok(slice_from_bytes_mut(&mut file[table..], count).ok().context("no program headers")?.0)
}

fn edit(path: &Path, change: impl FnOnce(&mut Vec<u8>) -> Result<()>) -> Result<()> {
    let mut file = fs::read(path)?;
    change(&mut file)?;
    Ok(fs::write(path, file)?)
}

/// As `sstrip`: the file ends with its last segment.
pub fn drop_sections(path: &Path) -> Result<()> {
    edit(path, |file| {
        let end = segments(file)?.iter().map(|each| each.p_offset.get(LE) + each.p_filesz.get(LE)).max();
        file.truncate(end.unwrap_or_default() as usize);
        let (header, _) = from_bytes_mut::<FileHeader32<LE>>(file).ok().context("no file header")?;
        header.e_shoff.set(LE, 0);
        header.e_shnum.set(LE, 0);
        header.e_shstrndx.set(LE, 0);
        Ok(())
    })
}

/// As `sstrip -z`: the zeros at the end are left to the loader.
pub fn trim_zeros(path: &Path) -> Result<()> {
    edit(path, |file| {
        let size = file.iter().rposition(|byte| *byte != 0).map_or(0, |last| last + 1);
        file.truncate(size);
        for segment in segments(file)? {
            let room = (size as u32).saturating_sub(segment.p_offset.get(LE));
            segment.p_filesz.set(LE, segment.p_filesz.get(LE).min(room));
        }
        Ok(())
    })
}

/// As patchelf 0.17: a segment that it has added is too short for the table at its end.
pub fn overhang(path: &Path, lacking: u32) -> Result<()> {
    edit(path, |file| {
        let segments = segments(file)?;
        let end_of = |each: &ProgramHeader32<LE>| each.p_vaddr.get(LE) + each.p_memsz.get(LE);
        let dynamic_end = segments.iter().find(|each| each.p_type.get(LE) == PT_DYNAMIC).map_or(0, end_of);
        let loads = segments.iter_mut().filter(|each| each.p_type.get(LE) == PT_LOAD);
        // The program's own data has a bss.
        for added in loads.filter(|it| it.p_flags.get(LE) == PF_R | PF_W && it.p_filesz == it.p_memsz) {
            let (end, size) = (end_of(added), added.p_memsz.get(LE));
            // Its last page stays its own, and the kernel finds no dynamic section that is not wholly inside.
            if size.min(end % 4096) > lacking && !(end - lacking..=end).contains(&dynamic_end) {
                added.p_filesz.set(LE, size - lacking);
                added.p_memsz = added.p_filesz;
            }
        }
        Ok(())
    })
}

/// Makes a packed file what version 0.1.0 would have written.
pub fn erase_record(path: &Path) -> Result<()> {
    edit(path, |file| {
        let dynamic =
            *segments(file)?.iter().find(|each| each.p_type.get(LE) == PT_DYNAMIC).context("not dynamic")?;
        let entries = &mut file[dynamic.p_offset.get(LE) as usize..][..dynamic.p_filesz.get(LE) as usize];
        entries
            .chunks_exact_mut(8)
            .filter(|entry| entry[1..4] == RECORD_TAGS)
            .for_each(|entry| entry.fill(0));
        Ok(())
    })
}
