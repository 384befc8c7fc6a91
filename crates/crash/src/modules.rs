//! The loader's list of modules, and their exported functions.

use core::iter::successors;

use xtensa_fdpic_abi::addr::{Addr, LinkAddr};
use xtensa_fdpic_abi::elf::constants::*;
use xtensa_fdpic_abi::elf::{SymbolEntry, Tagged};
use xtensa_fdpic_abi::fdpic::{Got, LinkMap, LoadMap, Placement};
use xtensa_fdpic_abi::instruction::Instruction;
use xtensa_fdpic_abi::structure::Words;

use crate::memory::Own;

/// The process's memory may be damaged.
const MOST_MODULES: usize = 1024;
const MOST_SYMBOLS: u32 = 1 << 16;

/// The first module, which is the program.
#[derive(Clone, Copy)]
pub struct Modules(pub Module);

#[derive(Clone, Copy)]
pub struct Module(LinkMap<Own>);

#[derive(Clone, Copy)]
pub struct Segment {
    pub module: Module,
    pub placement: Placement<Own>,
}

#[derive(Clone, Copy)]
pub struct Function {
    pub name: &'static [u8],
    pub linked_at: LinkAddr,
    pub size: u32,
}

impl Modules {
    /// From the GOT of any of them.
    pub fn around(got: Addr) -> Self {
        let mut module = Module(LinkMap { memory: Own, at: Got { memory: Own, at: got }.link_map() });
        while let Some(previous) = Module::at(module.0.previous()) {
            module = previous;
        }
        Self(module)
    }

    /// The segment that holds `address`, unless it is the one with the GOT.
    pub fn text_at(self, address: Addr) -> Option<Segment> {
        let holder = |module: Module| {
            Some(Segment { module, placement: module.load_map().entries().find(|it| it.holds(address))? })
        };
        let found = successors(Some(self.0), |module| Module::at(module.0.next()))
            .take(MOST_MODULES)
            .find_map(holder)?;
        (!found.placement.holds(found.module.0.got())).then_some(found)
    }
}

impl Module {
    fn at(at: Addr) -> Option<Self> {
        (!at.is_null()).then_some(Self(LinkMap { memory: Own, at }))
    }

    pub fn path(self) -> &'static [u8] {
        Own.string(self.0.path())
    }

    fn load_map(self) -> LoadMap<Own> {
        LoadMap { memory: Own, at: self.0.load_map() }
    }

    /// Where the table that a dynamic entry names is.
    fn table(self, tag: u32) -> Option<Addr> {
        let entry = Tagged { memory: Own, at: self.0.dynamic().non_null()?.get() }.find(tag)?;
        self.load_map().translate(LinkAddr::new(entry.value()))
    }

    /// The exported function that starts last at or before an address.
    pub fn function_before(self, address: LinkAddr) -> Option<Function> {
        let (symbols, strings) = (self.table(DT_SYMTAB)?, self.table(DT_STRTAB)?);
        // A SysV hash table has the count in its second word. Without one, the strings follow the symbols.
        let count = self
            .table(DT_HASH)
            .map_or((strings.max(symbols) - symbols) / SymbolEntry::BYTES, |hash| Own.word(hash + 4));
        let is_before = |symbol: &SymbolEntry<Own>| {
            symbol.attributes() & 15 == STT_FUNC
                && symbol.attributes() >> 16 != SHN_UNDEF
                && symbol.value() <= address.get()
        };
        let all = SymbolEntry { memory: Own, at: symbols }.take(count.min(MOST_SYMBOLS));
        let symbol = all.filter(is_before).max_by_key(|symbol| symbol.value())?;
        let name = Own.string(strings + symbol.name_offset());
        Some(Function { name, linked_at: LinkAddr::new(symbol.value()), size: symbol.size() })
    }
}

impl Segment {
    /// Four bytes at any alignment. Outside the segment they are 0.
    pub fn word(&self, address: Addr) -> u32 {
        let aligned =
            |address: Addr| if self.placement.holds(address) { Own.word(address.align_down(4)) } else { 0 };
        match address.get() % 4 * 8 {
            0 => aligned(address),
            shift => aligned(address) >> shift | aligned(address.align_up(4)) << (32 - shift),
        }
    }

    pub fn instruction(&self, address: Addr) -> Instruction {
        Instruction(self.word(address))
    }
}
