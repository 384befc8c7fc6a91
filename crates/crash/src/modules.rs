//! The loader's list of modules, and their exported functions.

use xtensa_fdpic_bare::instruction::Instruction;
use xtensa_fdpic_bare::machine::{c_string, load};
use xtensa_fdpic_bare::numbers::*;

/// The process's memory may be damaged.
const MOST_ENTRIES: usize = 1024;
const MOST_SYMBOLS: u32 = 1 << 16;
const SYMBOL_SIZE: u32 = 16;

/// The first `link_map`, which is the program's.
#[derive(Clone, Copy)]
pub struct Modules(pub Module);

/// The address of a `link_map`.
#[derive(Clone, Copy)]
pub struct Module(u32);

#[derive(Clone, Copy)]
pub struct Segment {
    pub module: Module,
    pub start: u32,
    pub link_address: u32,
    pub size: u32,
}

#[derive(Clone, Copy)]
pub struct Function {
    pub name: &'static [u8],
    pub link_address: u32,
    pub size: u32,
}

impl Modules {
    pub fn around(mut link_map: u32) -> Self {
        while let previous @ 1.. = load(link_map + 20) {
            link_map = previous;
        }
        Self(Module(link_map))
    }

    /// The segment that holds `address`, unless it is the one with the GOT.
    #[inline(never)]
    pub fn text_at(self, address: u32) -> Option<Segment> {
        let all = core::iter::successors(Some(self.0), |module| {
            Some(Module(load(module.0 + 16))).filter(|it| it.0 != 0)
        });
        let found =
            all.take(MOST_ENTRIES).find_map(|module| module.segments().find(|it| it.contains(address)))?;
        (!found.contains(load(found.module.0 + 4))).then_some(found)
    }
}

impl Module {
    pub fn path(self) -> &'static [u8] {
        c_string(load(self.0 + 8))
    }

    fn segments(self) -> impl Iterator<Item = Segment> {
        let map = load(self.0);
        (0..load(map) >> 16).map(move |index| {
            let entry = map + 4 + 12 * index;
            Segment { module: self, start: load(entry), link_address: load(entry + 4), size: load(entry + 8) }
        })
    }

    /// Where the table that a dynamic entry names is.
    #[inline(never)]
    fn table(self, tag: u32) -> Option<u32> {
        let dynamic = Some(load(self.0 + 12)).filter(|dynamic| *dynamic != 0)?;
        let entries = (0..MOST_ENTRIES as u32).map(|index| dynamic + 8 * index);
        let value =
            load(entries.take_while(|entry| load(*entry) != 0).find(|entry| load(*entry) == tag)? + 4);
        let placed = |segment: Segment| {
            let address = value.wrapping_sub(segment.link_address).wrapping_add(segment.start);
            segment.contains(address).then_some(address)
        };
        self.segments().find_map(placed)
    }

    /// The exported function that starts last at or before a link-time address.
    #[inline(never)]
    pub fn function_before(self, link_address: u32) -> Option<Function> {
        let (symbols, strings) = (self.table(DT_SYMTAB)?, self.table(DT_STRTAB)?);
        let count =
            self.table(DT_HASH).map_or(strings.saturating_sub(symbols) / SYMBOL_SIZE, |hash| load(hash + 4));
        let is_before = |symbol: &u32| {
            let attributes = load(symbol + 12);
            attributes & 15 == STT_FUNC && attributes >> 16 != 0 && load(symbol + 4) <= link_address
        };
        let all = (0..count.min(MOST_SYMBOLS)).map(|index| symbols + SYMBOL_SIZE * index);
        let symbol = all.filter(is_before).max_by_key(|symbol| load(symbol + 4))?;
        Some(Function {
            name: c_string(strings + load(symbol)),
            link_address: load(symbol + 4),
            size: load(symbol + 8),
        })
    }
}

impl Segment {
    pub fn contains(&self, address: u32) -> bool {
        address.wrapping_sub(self.start) < self.size
    }

    /// Four bytes at any alignment. Outside the segment they are 0.
    #[inline(never)]
    pub fn word(&self, address: u32) -> u32 {
        let aligned = |address: u32| if self.contains(address) { load(address & !3) } else { 0 };
        match address % 4 * 8 {
            0 => aligned(address),
            shift => aligned(address) >> shift | aligned((address | 3).wrapping_add(1)) << (32 - shift),
        }
    }

    pub fn instruction(&self, address: u32) -> Instruction {
        Instruction(self.word(address) & 0xff_ffff)
    }
}
