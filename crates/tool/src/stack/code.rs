//! One file as its own code sees it: the text, and what the loader will have put in the GOT. No section header is needed.

use std::collections::HashMap;
use std::ops::Range;

use object::LittleEndian as LE;
use object::elf::{self, FileHeader32, Sym32};
use object::read::elf::{FileHeader, ProgramHeader};
use xtensa_fdpic_abi::elf::constants::*;
use xtensa_fdpic_abi::fdpic::Got;
use xtensa_fdpic_abi::instruction::Instruction;

use super::value::Value;
use crate::elf::{Dynamic, is_exported, loadable, word_at};

pub struct Code<'a> {
    file: &'a [u8],
    dynamic: Dynamic<'a>,
    text: &'a [u8],
    text_start: u32,
    got: Option<u32>,
    /// An ET_EXEC, whose pointers to itself have no relocations.
    is_fixed: bool,
    pub entry: u32,
    relocated: HashMap<u32, Value>,
}

impl<'a> Code<'a> {
    pub fn of(file: &'a [u8]) -> Option<Self> {
        let header = FileHeader32::<LE>::parse(file).ok()?;
        let segments = loadable(file).filter(|segment| segment.p_flags(LE) & elf::PF_X != 0);
        let (text, dynamic) = (segments.max_by_key(|segment| segment.p_filesz(LE))?, Dynamic::of(file));
        text.p_vaddr(LE).checked_add(text.p_filesz(LE))?;
        let mut code = Self {
            file,
            text: text.data(LE, file).ok()?,
            text_start: text.p_vaddr(LE),
            got: dynamic.tag(elf::DT_PLTGOT),
            is_fixed: header.e_type(LE) == elf::ET_EXEC,
            entry: header.e_entry(LE),
            relocated: HashMap::new(),
            dynamic,
        };
        code.got = code.got.or_else(|| code.got_by_fixups());
        code.relocate();
        Some(code)
    }

    /// A static program has no dynamic section. Its `.rofixup` ends with the GOT's address.
    fn got_by_fixups(&self) -> Option<u32> {
        let list = xtensa_fdpic_core::abi::fixup_list(self.entry, |address| word_at(self.file, address))?;
        word_at(self.file, list.end.wrapping_sub(4))
    }

    fn relocate(&mut self) {
        let table = self.dynamic.relocations();
        let has = |kinds: &[u32]| table.iter().any(|each| kinds.contains(&each.r_type(LE)));
        // 68 is a descriptor in one numbering, and a pointer to one in the other.
        let is_old = has(&[OLD_RELATIVE, OLD_FUNCDESC]) || self.is_fixed && !has(&[R_XTENSA_FUNCDESC_VALUE]);
        for each in table {
            let (place, index, addend) =
                (each.r_offset.get(LE), each.r_sym(LE), each.r_addend.get(LE) as u32);
            let own = self.dynamic.symbol(index).filter(|it| index != 0 && it.st_bind() == elf::STB_LOCAL);
            let address =
                own.map_or(Value::Symbol(index), |it| Value::Address(it.st_value.get(LE))).moved(addend);
            let value = match (each.r_type(LE), is_old) {
                (R_XTENSA_NONE, _) => continue,
                (OLD_RELATIVE, _) => word_at(self.file, place).map_or(Value::Unknown, Value::Address),
                (R_XTENSA_SYM32 | R_XTENSA_GLOB_DAT | R_XTENSA_32, _) => address,
                (OLD_FUNCDESC, _) | (R_XTENSA_FUNCDESC, false) => Value::Pointer(index),
                (OLD_FUNCDESC_VALUE | R_XTENSA_FUNCDESC_VALUE, _) => {
                    self.relocated.insert(place.wrapping_add(4), Value::Got(0));
                    address
                }
                _ => Value::Unknown,
            };
            self.relocated.insert(place, value);
        }
    }

    pub fn text(&self) -> Range<u32> {
        self.text_start..self.text_start + self.text.len() as u32
    }

    /// Past the end of the text it is filled with zeros.
    pub fn text_word(&self, address: u32) -> Option<u32> {
        let rest = self.text.get(address.checked_sub(self.text_start)? as usize..)?;
        match rest.first_chunk() {
            Some(word) => Some(u32::from_le_bytes(*word)),
            None => rest.iter().rev().map(|byte| u32::from(*byte)).reduce(|word, byte| word << 8 | byte),
        }
    }

    pub fn instruction(&self, address: u32) -> Option<Instruction> {
        self.text_word(address).map(Instruction)
    }

    /// What a word load gives. Of the data, only the GOT and descriptors can be relied on.
    pub fn load(&self, address: Value) -> Value {
        match (address, self.got) {
            (Value::Got(offset), Some(got)) => match self.contents(got.wrapping_add(offset)) {
                // The text's displacement, to which some compilers add link-time addresses.
                Value::Number(0) if offset == Got::BYTES => Value::Address(0),
                Value::Number(_) => Value::Unknown,
                value => value,
            },
            (Value::Address(place), _) if self.is_descriptor(place) => self.contents(place),
            (Value::Pointer(index), _) => Value::Symbol(index),
            (Value::InTable(table), _) => Value::FromTable(table),
            _ => Value::Unknown,
        }
    }

    fn contents(&self, place: u32) -> Value {
        let stored = || match word_at(self.file, place) {
            Some(word) if self.is_fixed && word >= self.text_start => Value::Address(word),
            word => word.map_or(Value::Unknown, Value::Number),
        };
        self.relocated.get(&place).copied().unwrap_or_else(stored)
    }

    fn is_descriptor(&self, place: u32) -> bool {
        !self.text().contains(&place)
            && match self.contents(place.wrapping_add(4)) {
                Value::Address(address) => Some(address) == self.got,
                value => value == Value::Got(0),
            }
    }

    /// The file's own functions whose address is taken, or that are called through a descriptor.
    pub fn described_functions(&self) -> Vec<u32> {
        let data = loadable(self.file).filter(|segment| segment.p_flags(LE) & elf::PF_W != 0);
        let places = data.flat_map(|segment| {
            let (start, size) = (segment.p_vaddr(LE), segment.p_filesz(LE).min(self.file.len() as u32));
            (start & !3..start.saturating_add(size)).step_by(4)
        });
        let code = |place| match self.contents(place) {
            Value::Address(entry) if self.text().contains(&entry) && self.is_descriptor(place) => Some(entry),
            _ => None,
        };
        places.filter_map(code).collect()
    }

    pub fn exported_functions(&self) -> impl Iterator<Item = (&'a [u8], u32)> {
        let is_function = |symbol: &&Sym32<LE>| is_exported(symbol) && symbol.st_type() == elf::STT_FUNC;
        let symbols = self.dynamic.symbols().iter().filter(is_function);
        symbols.filter_map(|it| Some((self.dynamic.string(it.st_name.get(LE))?, it.st_value.get(LE))))
    }

    pub fn symbol_name(&self, index: u32) -> &'a [u8] {
        self.dynamic.symbol(index).and_then(|it| self.dynamic.string(it.st_name.get(LE))).unwrap_or_default()
    }

    /// The names that its relocations leave to other files.
    pub fn imports(&self) -> impl Iterator<Item = &'a [u8]> {
        let indices = self.dynamic.relocations().iter().map(|each| each.r_sym(LE));
        let is_import = |index: &u32| self.dynamic.symbol(*index).is_some_and(|it| !is_exported(it));
        indices.filter(is_import).map(|index| self.symbol_name(index))
    }
}
