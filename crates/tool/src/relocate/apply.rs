//! Applies all of a file's entries to a copy of it.

use std::collections::{BTreeSet, HashMap, hash_map};
use std::rc::Rc;

use anyhow::{Context, Result, bail, ensure};

use super::entry::{self, DONE, Entry, Relocation, Request};
use super::evaluate::{self, Memory};
use super::parser;
use super::sections::{Section, Sections, has_entries};
use super::syntax::{Statement, printable};

/// One wrong instruction fails every entry that uses it, so there is little point in listing them all.
const MOST_ERRORS: usize = 20;
const SMALLEST_HEADER: usize = 52;

#[derive(Debug, Default)]
pub struct Relocated {
    pub file: Vec<u8>,
    pub applied: usize,
    pub already_done: usize,
    /// Entries that ask nothing of a post-processor.
    pub ignored: usize,
    /// The names in entries of code 3.
    pub machines: BTreeSet<String>,
    pub warnings: Vec<String>,
}

/// How many entries `relocate` has yet to deal with; 0 unless the file is ELF and shows a section of them.
pub fn unprocessed_entries(file: &[u8]) -> Result<usize> {
    if !has_entries(file) {
        return Ok(0);
    }
    Ok(located_entries(&Sections::read(file)?)?.iter().filter(|each| each.entry.is_pending()).count())
}

/// Returns the processed file, or an error that names the entries at fault.
pub fn apply(file: &[u8]) -> Result<Relocated> {
    let sections = Sections::read(file)?;
    ensure!(!sections.is_object_file, "this is an object file: link it first");
    let entries = located_entries(&sections)?;
    let mut processor = Processor {
        sections: &sections,
        parsed: HashMap::new(),
        result: Relocated { file: file.to_vec(), ..Relocated::default() },
        is_written: vec![false; file.len()],
        reads: BTreeSet::new(),
        current: 0,
    };
    let mut errors = Vec::new();
    for (index, located) in entries.iter().enumerate() {
        processor.current = index;
        if let Err(error) = processor.process(located) {
            if errors.len() == MOST_ERRORS {
                errors.push("later entries are at fault too".into());
                break;
            }
            errors.push(format!("{}: {error:#}", located.name()));
        }
    }
    ensure!(errors.is_empty(), "{}", errors.join("\n  "));

    let Processor { mut result, is_written, reads, .. } = processor;
    let stale_reads = reads.iter().filter(|read| is_written[read.offset]);
    result.warnings.extend(stale_reads.take(MOST_ERRORS).map(|read| {
        let (name, address) = (entries[read.entry].name(), read.address);
        format!("{name} reads the relocated byte at {address:#x}, and gets what the linker left there")
    }));
    ensure!(
        result.file.iter().take(SMALLEST_HEADER).eq(file.iter().take(SMALLEST_HEADER))
            && matches!(unprocessed_entries(&result.file), Ok(0)),
        "its sections overlap each other or the ELF headers"
    );
    Ok(result)
}

struct Located<'a> {
    entry: Entry<'a>,
    /// Counts from 1 in each section.
    number: usize,
    section: Section<'a>,
}

impl Located<'_> {
    fn name(&self) -> String {
        format!("{}: entry {} at offset {:#x}", section_name(&self.section), self.number, self.entry.offset)
    }
}

fn section_name(section: &Section) -> String {
    format!(".customreloc [{}]", section.index)
}

fn located_entries<'a>(sections: &Sections<'a>) -> Result<Vec<Located<'a>>> {
    let mut located = Vec::new();
    for &section in &sections.entries {
        let entries = entry::parse(section.bytes).with_context(|| section_name(&section))?;
        located.extend((1..).zip(entries).map(|(number, entry)| Located { entry, number, section }));
    }
    Ok(located)
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Read {
    entry: usize,
    address: u64,
    offset: usize,
}

struct Processor<'a> {
    sections: &'a Sections<'a>,
    /// By address and width.
    parsed: HashMap<(u64, u32), Rc<[Statement]>>,
    result: Relocated,
    /// For each byte of the file.
    is_written: Vec<bool>,
    reads: BTreeSet<Read>,
    /// The index of the entry in hand.
    current: usize,
}

impl Processor<'_> {
    fn process(&mut self, Located { entry, section, .. }: &Located) -> Result<()> {
        match entry.request()? {
            Request::Relocate(relocation) => {
                self.relocate(&relocation)?;
                self.result.file[section.offset + entry.flags_offset()] |= DONE;
                self.result.applied += 1;
                return Ok(());
            }
            Request::Machine(name) => drop(self.result.machines.insert(printable(name))),
            Request::Nothing => {}
        }
        if entry.is_done() {
            self.result.already_done += 1;
        } else {
            self.result.ignored += 1;
        }
        Ok(())
    }

    fn relocate(&mut self, Relocation { bits, instruction, arguments }: &Relocation) -> Result<()> {
        let statements = match self.parsed.entry((*instruction, *bits)) {
            hash_map::Entry::Occupied(known) => known.get().clone(),
            hash_map::Entry::Vacant(place) => {
                let text = self.sections.instruction(*instruction)?;
                place.insert(parser::parse(text, evaluate::largest(*bits))?.into()).clone()
            }
        };
        evaluate::run(&statements, *bits, arguments, self)
    }

    /// The offset in the file of the byte at an address, and its value as the linker left it.
    fn locate(&self, address: u64) -> Result<Option<(usize, u8)>> {
        let mut places = self.sections.memory.iter().filter_map(|each| Some((each, each.find(address)?)));
        let Some((section, inside)) = places.next() else { return Ok(None) };
        if let Some((other, _)) = places.next() {
            bail!(
                "the address {address:#x} is in both section {} and section {}",
                section.index,
                other.index
            );
        }
        Ok(Some((section.offset + inside, section.bytes[inside])))
    }
}

impl Memory for Processor<'_> {
    fn read(&mut self, address: u64) -> Result<Option<u8>> {
        let Some((offset, byte)) = self.locate(address)? else { return Ok(None) };
        self.reads.insert(Read { entry: self.current, address, offset });
        Ok(Some(byte))
    }

    fn write(&mut self, address: u64, byte: u8) -> Result<()> {
        let (offset, _) = self
            .locate(address)?
            .with_context(|| format!("the file holds no byte for the address {address:#x}"))?;
        self.result.file[offset] = byte;
        self.is_written[offset] = true;
        Ok(())
    }
}
