//! Rewrites our linker's output into what other linkers make, for the cases' build scripts.

use std::fs;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use object::LittleEndian as LE;
use object::elf::{self, FileHeader32, ProgramHeader32};
use object::read::elf::{FileHeader, SectionHeader};

const RELATIVE: u8 = 5;
const TLS_TPOFF: u8 = 53;
const SYM32: u8 = 63;
const FUNCDESC: u8 = 68;
const FUNCDESC_VALUE: u8 = 69;
const TLSDESC: u8 = 72;
const DYNAMIC_ENTRY_SIZE: usize = 8;
const RELOCATION_SIZE: usize = 12;
const SYMBOL_SIZE: usize = 16;
const SYMBOL_VALUE: usize = 4;
const SYMBOL_INFO: usize = 12;

#[derive(clap::Args)]
pub struct Options {
    edit: Edit,
    #[arg(required = true)]
    files: Vec<PathBuf>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Edit {
    /// Relocation types 5, 67, 68 and 71, and no section symbols
    OldNumbering,
    /// Add the TCB size to the addend of each TLS_TPOFF on symbol 0
    TcbInAddend,
    /// Fill private descriptors by FUNCDESC_VALUE on a section symbol, in place of two SYM32
    SectionDescriptors,
    /// Aim the first SYM32 at the text segment
    TextRelocation,
}

#[derive(Clone, Copy, Default, PartialEq)]
struct Relocation {
    place: u32,
    kind: u8,
    symbol: u32,
    addend: u32,
}

struct File {
    bytes: Vec<u8>,
    segments: Vec<ProgramHeader32<LE>>,
    /// File offsets of the entries of `.dynamic`, `.dynsym` and `.rela.dyn`.
    dynamic_entries: Vec<usize>,
    symbols: Vec<usize>,
    relocation_entries: Vec<usize>,
    got: u32,
}

pub fn edit(options: &Options) -> Result<()> {
    for path in &options.files {
        let edited = fs::read(path).map_err(Into::into).and_then(|bytes| apply(options.edit, bytes));
        fs::write(path, edited.with_context(|| format!("cannot edit {}", path.display()))?)?;
    }
    Ok(())
}

fn apply(edit: Edit, bytes: Vec<u8>) -> Result<Vec<u8>> {
    let mut file = File::parse(bytes)?;
    let before = file.relocations();
    let mut relocations = before.clone();
    match edit {
        Edit::OldNumbering => use_old_numbering(&mut file, &mut relocations)?,
        Edit::TcbInAddend => {
            let tls = file.segments.iter().find(|segment| segment.p_type.get(LE) == elf::PT_TLS);
            let tcb_size = tls.context("it has no TLS")?.p_align.get(LE).max(8);
            for relocation in relocations.iter_mut().filter(|it| it.kind == TLS_TPOFF && it.symbol == 0) {
                relocation.addend += tcb_size;
            }
        }
        Edit::SectionDescriptors => merge_descriptors(&file, &mut relocations),
        Edit::TextRelocation => {
            relocations.iter_mut().find(|it| it.kind == SYM32).context("it has no SYM32")?.place = 0x100;
        }
    }
    // Otherwise a case would pass without testing what it says.
    ensure!(relocations != before, "the edit changes nothing");
    for (entry, relocation) in file.relocation_entries.clone().into_iter().zip(relocations) {
        file.set_word(entry, relocation.place);
        file.set_word(entry + 4, relocation.symbol << 8 | u32::from(relocation.kind));
        file.set_word(entry + 8, relocation.addend);
    }
    Ok(file.bytes)
}

fn use_old_numbering(file: &mut File, relocations: &mut [Relocation]) -> Result<()> {
    for relocation in relocations.iter_mut() {
        match relocation.kind {
            SYM32 => {
                file.set_word(file.offset_of(relocation.place)?, file.target(relocation));
                *relocation = Relocation { place: relocation.place, kind: RELATIVE, symbol: 0, addend: 0 };
            }
            FUNCDESC | FUNCDESC_VALUE | TLSDESC => relocation.kind -= 1,
            _ => {}
        }
    }
    // The old linker puts RELATIVE first and counts it, and stock handles it in no other place.
    relocations.sort_by_key(|relocation| relocation.kind != RELATIVE);
    let count = relocations.iter().filter(|relocation| relocation.kind == RELATIVE).count();
    if count > 0 {
        file.add_dynamic_entry(elf::DT_RELACOUNT, count as u32)?;
    }
    for symbol in &file.symbols {
        if file.bytes[symbol + SYMBOL_INFO] == elf::STT_SECTION {
            file.bytes[*symbol..][..SYMBOL_SIZE].fill(0);
        }
    }
    Ok(())
}

fn merge_descriptors(file: &File, relocations: &mut [Relocation]) {
    for second in 0..relocations.len() {
        let got_word = relocations[second];
        if got_word.kind != SYM32 || file.target(&got_word) != file.got {
            continue;
        }
        if let Some(entry) =
            relocations.iter_mut().find(|it| it.kind == SYM32 && it.place + 4 == got_word.place)
        {
            entry.kind = FUNCDESC_VALUE;
            relocations[second] = Relocation::default();
        }
    }
}

impl File {
    fn parse(bytes: Vec<u8>) -> Result<Self> {
        let data = bytes.as_slice();
        let header = FileHeader32::<LE>::parse(data)?;
        let sections = header.sections(LE, data)?;
        let section = |name: &str| {
            sections
                .section_by_name(LE, name.as_bytes())
                .map(|found| found.1)
                .with_context(|| format!("it has no {name}"))
        };
        let entries = |name, entry_size| -> Result<Vec<usize>> {
            let (start, size) = section(name)?.file_range(LE).context("a table is empty")?;
            Ok((start as usize..(start + size) as usize).step_by(entry_size).collect())
        };
        Ok(Self {
            segments: header.program_headers(LE, data)?.to_vec(),
            dynamic_entries: entries(".dynamic", DYNAMIC_ENTRY_SIZE)?,
            symbols: entries(".dynsym", SYMBOL_SIZE)?,
            relocation_entries: entries(".rela.dyn", RELOCATION_SIZE)?,
            got: section(".got")?.sh_addr(LE),
            bytes,
        })
    }

    /// Uses one of the spare DT_NULL entries that the linker leaves.
    fn add_dynamic_entry(&mut self, tag: u32, value: u32) -> Result<()> {
        let spare = self.dynamic_entries.windows(2).find(|pair| self.word(pair[0]) == elf::DT_NULL);
        let entry = spare.context("its dynamic section is full")?[0];
        self.set_word(entry, tag);
        self.set_word(entry + 4, value);
        Ok(())
    }

    fn relocations(&self) -> Vec<Relocation> {
        let read = |&entry: &usize| Relocation {
            place: self.word(entry),
            kind: self.bytes[entry + 4],
            symbol: self.word(entry + 4) >> 8,
            addend: self.word(entry + 8),
        };
        self.relocation_entries.iter().map(read).collect()
    }

    /// The link-time address that a relocation on a local symbol means.
    fn target(&self, relocation: &Relocation) -> u32 {
        self.word(self.symbols[relocation.symbol as usize] + SYMBOL_VALUE).wrapping_add(relocation.addend)
    }

    fn offset_of(&self, address: u32) -> Result<usize> {
        let offset_in = |segment: &ProgramHeader32<LE>| {
            let inside = address.checked_sub(segment.p_vaddr.get(LE))?;
            (inside < segment.p_filesz.get(LE)).then(|| (segment.p_offset.get(LE) + inside) as usize)
        };
        self.segments.iter().find_map(offset_in).with_context(|| format!("{address:#x} is not in the file"))
    }

    fn word(&self, offset: usize) -> u32 {
        u32::from_le_bytes(std::array::from_fn(|index| self.bytes[offset + index]))
    }

    fn set_word(&mut self, offset: usize, value: u32) {
        self.bytes[offset..offset + 4].copy_from_slice(&value.to_le_bytes());
    }
}
