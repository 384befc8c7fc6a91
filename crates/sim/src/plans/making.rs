//! One program's plan. Every answer in it is the core's own.

use xtensa_fdpic_core::elf::Symbol;
use xtensa_fdpic_core::elf::constants::*;
use xtensa_fdpic_core::plan::format::{self, Answer, Shortcut};
use xtensa_fdpic_core::{Object, State, Text};

use super::relied::Relied;
use crate::loaded::RELOCATION_SIZE;
use crate::{Process, wording};

/// Adding up this many bytes takes as long as one lookup.
const BYTES_FOR_A_LOOKUP: u32 = 400;
/// So few cost too little to matter.
const FREE_BYTES: u32 = 16 << 10;

pub struct Plan {
    pub(super) text_size: u32,
    pub(super) object_count: u32,
    pub(super) record: Record,
    pub(super) steps: Vec<Step>,
}

pub(super) struct Step {
    pub number: u32,
    pub name_hash: u32,
    /// `None` leaves it to a search. With none, a loaded object has the name.
    pub paths: Option<Vec<String>>,
    pub record: Option<Record>,
}

pub(super) struct Record {
    /// All that follows the heading.
    pub words: Vec<u32>,
    summed_bytes: u32,
    answer_count: u32,
}

/// A process's objects by their numbers, less one.
struct Numbered<'a>(Vec<Object<&'a Process>>);

impl Plan {
    /// For a process that has just started without a plan, variables or preloads. `None` if a plan cannot describe that
    /// start, or would not shorten it.
    pub fn of(process: &Process) -> Option<Self> {
        let linker = process.linker();
        let others = linker.objects().filter(|object| *object != linker.loader());
        let objects = Numbered([linker.loader()].into_iter().chain(others).collect());
        let count = Some(objects.0.len() as u32).filter(|count| *count < format::ABSENT)?;
        let plan = Self {
            text_size: linker.program().segments().next()?.size(),
            object_count: count,
            record: objects.record(linker.program())?,
            steps: objects.steps(process)?,
        };
        let records = || plan.steps.iter().flat_map(|step| &step.record).chain([&plan.record]);
        let cost: u32 = records().map(|record| record.summed_bytes).sum();
        let gain: u32 = records().map(|record| record.answer_count * BYTES_FOR_A_LOOKUP).sum();
        (cost <= gain + FREE_BYTES).then_some(plan)
    }
}

impl<'a> Numbered<'a> {
    fn number(&self, object: Option<Object<&'a Process>>) -> u32 {
        let place = self.0.iter().position(|each| Some(*each) == object);
        place.map_or(format::ABSENT, |place| place as u32 + format::LOADER)
    }

    /// `kind` is the ABI's number for the relocation's type.
    fn answer(&self, object: Object<&'a Process>, kind: u32, index: u32, addend: u32) -> Option<Answer> {
        let definition = object.definition_of(index).ok()?;
        let is_function = |symbol: Symbol<_>| {
            symbol.attributes().kind() == STT_FUNC && symbol.attributes().section() != SHN_ABS
        };
        // The start has succeeded, so only a call can lack a symbol that is not weak.
        let shortcut = match (kind, definition) {
            _ if addend != 0 => Shortcut::NONE,
            (R_XTENSA_FUNCDESC_VALUE, Some(symbol)) if is_function(symbol) => Shortcut::CALL,
            (R_XTENSA_GLOB_DAT, Some(_)) => Shortcut::ADDRESS,
            (R_XTENSA_GLOB_DAT | R_XTENSA_FUNCDESC, None) => Shortcut::NULL,
            _ => Shortcut::NONE,
        };
        Answer::new(
            shortcut,
            self.number(definition.map(|it| it.object)),
            definition.map_or(0, Symbol::index),
        )
    }

    fn steps(&self, process: &'a Process) -> Option<Vec<Step>> {
        let (opened, libraries) =
            (process.log.borrow().opened.clone(), process.log.borrow().libraries.clone());
        let mut from = opened.iter().position(|path| path == wording(Text::PreloadPath))? + 1;
        let has_fixed_places = process.look_up(wording(Text::CachePath).as_bytes()).is_err()
            && self.0.iter().all(|object| has_fixed_places(*object));
        let (mut steps, mut last_number) = (Vec::new(), format::PROGRAM);
        for library in libraries {
            let found = library.found.map(|address| Object::at(process, address));
            let (number, name) = (self.number(found), process.text(library.name));
            let is_new = found.is_some() && number > last_number;
            last_number += u32::from(is_new);
            let tried = opened[from..library.opened].iter().filter(|path| *path != wording(Text::CachePath));
            let tried = Vec::from_iter(tried.cloned());
            from = library.opened;
            // A name may also stand for libc, or lead to a file that is loaded under another.
            let is_plain = |path: &String| {
                path.rsplit_once('/').is_some_and(|(_, last)| last == name)
                    && !path.contains(char::REPLACEMENT_CHARACTER)
            };
            let is_foreseen = tried.is_empty() && found.is_some()
                || has_fixed_places && is_new && tried.iter().all(is_plain);
            steps.push(Step {
                number: (!is_new || number == last_number).then_some(number)?,
                name_hash: library.name_hash,
                paths: (is_foreseen && !name.contains(['/', '$'])).then_some(tried),
                record: if is_new { Some(self.record(found?)?) } else { None },
            });
        }
        (last_number as usize == self.0.len()).then_some(steps)
    }

    fn record(&self, object: Object<&'a Process>) -> Option<Record> {
        let mut relied = Relied::of(object)?;
        let (table, count) = (relied.file.tag(DT_RELA), relied.file.tag(DT_RELASZ) / RELOCATION_SIZE);
        let entry = |number: u32| table + number * RELOCATION_SIZE;
        // Every start makes a dozen of libc's calls. Another library's may never be made.
        let binds_calls = !object.defers_calls() || object.is(State::LIBC);
        let mut answers = Vec::new();
        for number in 0..count {
            let (info, addend) = (relied.file.word(entry(number) + 4)?, relied.file.word(entry(number) + 8)?);
            let (kind, index) = (object.kind_of(info & 0xff), info >> 8);
            let is_lookup = index != 0 && kind != R_XTENSA_NONE && object.looks_up(index);
            if is_lookup && (binds_calls || kind != R_XTENSA_FUNCDESC_VALUE) {
                relied.add_reference(entry(number), index)?;
                answers.push((number, self.answer(object, kind, index, addend)?.0));
            }
        }
        let first = answers.first().map_or(0, |(number, _)| *number);
        let mut table = vec![0; answers.last().map_or(0, |(last, _)| last + 1 - first) as usize];
        answers.iter().for_each(|(number, answer)| table[(number - first) as usize] = *answer);
        let (ranges, sum) = relied.finish()?;
        let words = [
            &[sum, binds_calls.into(), first * RELOCATION_SIZE, table.len() as u32],
            &table[..],
            ranges.as_flattened(),
        ]
        .concat();
        let summed_bytes = ranges.iter().map(|[_, size]| size).sum::<u32>() + words.len() as u32 * 4;
        Some(Record { words, summed_bytes, answer_count: answers.len() as u32 })
    }
}

/// Whether its run path means the same folders wherever the program lies, whoever starts it and from where.
fn has_fixed_places(object: Object<&Process>) -> bool {
    let list = object.search_path().map(|list| object.platform.text(list.address()));
    list.is_none_or(|list| {
        list.is_empty() || list.split(':').all(|folder| folder.starts_with('/') && !folder.contains('$'))
    })
}
