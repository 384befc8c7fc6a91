//! Loads a file and its packed form in the simulator, and compares what a process would see.
//!
//! Each is loaded alone, with an empty library for every name that it needs, so the verdict is the same in any root.
//! Memory is compared before relocation: that follows from those bytes, but gives other addresses each time.

use std::sync::Arc;

use anyhow::{Context, Result, anyhow, bail, ensure};
use object::LittleEndian as LE;
use object::elf;
use object::read::elf::{FileHeader, ProgramHeader, SectionHeader};
use xtensa_fdpic_core::Text;
use xtensa_fdpic_core::elf::rodata::{DT_CONSTANTS_SECTION, DT_CONSTANTS_SIZE, DT_CONSTANTS_START};
use xtensa_fdpic_core::platform::{Errno, SysResult};
use xtensa_fdpic_sim::image::Image;
use xtensa_fdpic_sim::{Config, Exec, FileSystem, Node, Process, TextMapping};

use super::input::{Header, Input, Segment, has_flag, is_loadable};
use crate::constants;
use crate::elf::{Kind, loadable, segments};

const SUBJECT: &str = "/<file>";
/// The program that needs the subject, if that is a library.
const HOST: &str = "/<program>";
/// Faults that come only of loading it alone.
const OF_COMPANY: [Text; 5] = [
    Text::Undefined,
    Text::UndefinedVersion,
    Text::MissingVersion,
    Text::AmbiguousNumbering,
    Text::TlsMismatch,
];
/// The entries of the dynamic section that the loader or `pack` fills.
const FILLED_TAGS: [u32; 4] = [elf::DT_DEBUG, DT_CONSTANTS_SECTION, DT_CONSTANTS_START, DT_CONSTANTS_SIZE];

/// Fails if the loader refuses `old`, or if a process could tell `new` from it by anything but the headers.
pub fn prove(old: &Input, new: &[u8]) -> Result<()> {
    let before = Sight::of(old.bytes).map_err(|error| anyhow!("it cannot be loaded: it {error}"))?;
    let after = Sight::of(new).map_err(|error| anyhow!("packed, it could not be loaded: it {error}"))?;
    compare(old, new, &before, &after).context("a process would see a difference")
}

fn compare(old: &Input, new: &[u8], before: &Sight, after: &Sight) -> Result<()> {
    ensure!(headers(old.bytes)? == headers(new)?, "its headers would say something else");
    ensure!(before.segments.len() == after.segments.len(), "it would have other segments");
    let declared =
        loadable(old.bytes).zip(loadable(new)).map(|(old, new)| [old, new].map(|it| it.p_memsz(LE) as usize));
    for ((before, after), [old_size, size]) in before.segments.iter().zip(&after.segments).zip(declared) {
        let start = before.link_address;
        ensure!(size >= old_size, "its segment at {start:#x} would be shorter");
        if let Some(offset) = (0..size).find(|offset| before.bytes.get(*offset) != after.bytes.get(*offset)) {
            bail!("the byte at {:#x} would change", start as usize + offset);
        }
        for section in old.sections.iter().filter(|each| has_flag(each, elf::SHF_ALLOC)) {
            let (offset, alignment) = (section.sh_addr(LE).wrapping_sub(start), section.sh_addralign(LE));
            let is_aligned = |seen: &Loaded| seen.start.wrapping_add(offset).is_multiple_of(alignment);
            let is_kept = offset as usize >= old_size || is_aligned(after) || !is_aligned(before);
            ensure!(is_kept, "{} would lose its alignment of {alignment}", old.name(section).escape_ascii());
        }
    }
    ensure!(before.linking == after.linking, "it would be linked in another way");
    let is_record_true =
        constants::find(new).ok().is_none_or(|record| Ok(record) == constants::find(old.bytes));
    ensure!(is_record_true, "its record of .rodata would be wrong");
    Ok(())
}

/// All that they say but where the bytes are in the file. A loadable segment's size and alignment show in memory.
fn headers(file: &[u8]) -> Result<(Kind, Vec<[u32; 5]>)> {
    let header = Header::parse(file)?;
    let own =
        [header.e_type(LE).into(), header.e_machine(LE).into(), header.e_entry(LE), header.e_flags(LE), 0];
    let describe = |each: &Segment| {
        let [size, alignment] = if is_loadable(each) { [0; 2] } else { [each.p_memsz(LE), each.p_align(LE)] };
        [each.p_type(LE), each.p_flags(LE), each.p_vaddr(LE), size, alignment]
    };
    Ok((Kind::of(file), segments(file).iter().map(describe).chain([own]).collect()))
}

struct Loaded {
    start: u32,
    link_address: u32,
    bytes: Vec<u8>,
}

/// What a process sees of a file.
struct Sight {
    segments: Vec<Loaded>,
    /// The messages, the names that were bound, and the number of initialisers that ran.
    linking: (Vec<u8>, Vec<String>, usize),
}

impl Sight {
    /// An error completes "it ...".
    fn of(file: &[u8]) -> Result<Self> {
        let files = Arc::new(Alone::new(file));
        // Text that is only 16-aligned in flash puts p_align to the test.
        let config = Config {
            text_mapping: TextMapping::InPlaceUnaligned,
            records_bindings: true,
            ..Config::default()
        };
        let process = || Process::new(files.clone(), config.clone());
        let program = match Kind::of(file) {
            Kind::Program { .. } => SUBJECT,
            Kind::Library => HOST,
            Kind::Unusable { cause } | Kind::Foreign { cause, .. } => bail!(cause),
            Kind::StaticProgram | Kind::Loader | Kind::Other => {
                let process = process();
                let map = process.map_as_kernel(SUBJECT.as_bytes())?;
                return Ok(Self {
                    segments: read_memory(&process, file, map, None),
                    linking: Default::default(),
                });
            }
        };
        let (linked, loaded) = (process(), process());
        linked.exec(&Exec::new(program).variable("LD_BIND_NOW=1"))?;
        let printed = linked.standard_error();
        let reported = linked.faults().into_iter().filter(|fault| fault.is_reported);
        for (fault, line) in reported.zip(String::from_utf8_lossy(&printed).lines()) {
            let cause = line.rsplit_once(&format!("{}: ", fault.file)).map_or(line, |(_, cause)| cause);
            ensure!(OF_COMPANY.contains(&fault.text), "{cause}");
        }
        let bound = linked.bindings().into_iter().map(|bound| bound.name).collect();

        loaded.exec(&Exec::new(program).variable("LD_TRACE_LOADED_OBJECTS=1"))?;
        let object = loaded.linker().objects().find(|each| loaded.text(each.path().address()) == SUBJECT);
        let object = object.context("is passed over")?;
        let map = object.segments().map(|each| [each.start(), each.link_address(), each.size()]).collect();
        let segments = read_memory(&loaded, file, map, Some(object.got()));
        Ok(Self { segments, linking: (printed, bound, linked.take_calls().len()) })
    }
}

/// Reads each segment of a load map, with zeros for the headers and for the words that the loader has filled.
fn read_memory(process: &Process, file: &[u8], map: Vec<[u32; 3]>, got: Option<u32>) -> Vec<Loaded> {
    let table = Header::parse(file).map_or(0, |header| header.e_phoff(LE));
    let dynamic = segments(file).iter().find(|segment| segment.p_type(LE) == elf::PT_DYNAMIC);
    let read = |([start, link_address, size], header): ([u32; 3], &Segment)| {
        let mut bytes = process.bytes(start, size);
        if let Some(entries) =
            dynamic.map(|it| part(&mut bytes, it.p_vaddr(LE), link_address, it.p_memsz(LE) as usize))
        {
            let is_filled =
                |entry: &[u8; 8]| FILLED_TAGS.iter().any(|tag| entry.starts_with(&tag.to_le_bytes()));
            entries
                .as_chunks_mut()
                .0
                .iter_mut()
                .filter(|entry| is_filled(entry))
                .for_each(|entry| entry.fill(0));
        }
        got.into_iter().for_each(|got| part(&mut bytes, got + 8, start, 4).fill(0));
        if header.p_offset(LE) == 0 && header.p_filesz(LE) != 0 {
            part(&mut bytes, 0, 0, size_of::<Header>()).fill(0);
            part(&mut bytes, table, 0, size_of_val(segments(file))).fill(0);
        }
        Loaded { start, link_address, bytes }
    };
    map.into_iter().zip(loadable(file)).map(read).collect()
}

/// As much of a range as there is in `bytes`, which are at `origin`.
fn part(bytes: &mut [u8], address: u32, origin: u32, size: usize) -> &mut [u8] {
    let rest = bytes.get_mut(address.wrapping_sub(origin) as usize..).unwrap_or_default();
    let size = size.min(rest.len());
    &mut rest[..size]
}

/// The subject, a program that needs it, and an empty library under every other name.
struct Alone([Arc<[u8]>; 3]);

impl Alone {
    fn new(subject: &[u8]) -> Self {
        Self([
            subject.into(),
            Image::program().needs(SUBJECT).build().into(),
            Image::library("<other>").build().into(),
        ])
    }
}

impl FileSystem for Alone {
    fn open(&self, path: &[u8]) -> SysResult<Node> {
        if path.starts_with(b"/etc/ld.so.") {
            return Err(Errno::NO_ENTRY);
        }
        let index = [SUBJECT, HOST].iter().position(|name| name.as_bytes() == path).unwrap_or(2);
        Ok(Node { inode: index as u64 + 1, contents: Some(self.0[index].clone()) })
    }

    fn real_path(&self, path: &[u8]) -> Option<Vec<u8>> {
        Some(path.into())
    }
}

#[cfg(test)]
mod tests {
    use xtensa_fdpic_core::elf::constants::R_XTENSA_FUNCDESC_VALUE;

    use super::*;
    use crate::pack::{Form, pack};

    /// Whatever a faulty layout did to one byte of a segment, the proof must notice.
    #[test]
    fn no_changed_byte_of_a_segment_passes() {
        for mut image in [Image::library("libx.so"), Image::program()] {
            image.variable("answer", 42);
            image.refer(R_XTENSA_FUNCDESC_VALUE, "puts");
            let got = image.got_offset() as usize;
            let old = Image { data_alignment: Some(16), ..image.needs("libc.so.0") }.build();
            let (input, new) =
                (Input::read(&old).unwrap().unwrap(), pack(&old, Form::Compact).unwrap().unwrap());
            prove(&input, &new).unwrap();

            let [text, data] = [0, 1].map(|index| super::super::input::stored(&segments(&new)[index]));
            let own_data = data.start..data.start + 12;
            let fourth_got_word = data.start + got + 12..data.start + got + 16;
            for offset in (input.table().end..text.end).chain(own_data).chain(fourth_got_word) {
                let mut changed = new.clone();
                changed[offset] ^= 0x40;
                assert!(prove(&input, &changed).is_err(), "{offset:#x}");
            }
        }
    }
}
