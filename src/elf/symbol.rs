//! Entries of the dynamic symbol table.

use xtensa_fdpic_abi::elf::SymbolEntry;

use super::constants::*;
use super::file::Elf;
use crate::addr::{Addr, LinkAddr};
use crate::diagnostics::Result;
use crate::handles::{Object, Str};
use crate::memory::Anywhere;
use crate::platform::Platform;
use crate::texts::Text;

pub(super) const SYMBOL_SIZE: u32 = SymbolEntry::BYTES;

/// An entry of an object's symbol table.
#[derive(Clone, Copy)]
pub struct Symbol<P> {
    pub object: Object<P>,
    pub(super) entry: Addr,
}

/// `st_info`, `st_other` and `st_shndx`, which share a word.
#[derive(Clone, Copy)]
pub struct Attributes(u32);

impl Attributes {
    pub fn kind(self) -> u32 {
        self.0 & 15
    }

    pub fn binding(self) -> u32 {
        self.0 >> 4 & 15
    }

    pub fn visibility(self) -> u32 {
        self.0 >> 8 & 3
    }

    pub fn section(self) -> u32 {
        self.0 >> 16
    }

    pub fn is_defined(self) -> bool {
        self.section() != SHN_UNDEF
    }

    /// Whether other objects may bind to it.
    pub fn is_exported(self) -> bool {
        const KINDS: u32 = 1 << STT_NOTYPE | 1 << STT_OBJECT | 1 << STT_FUNC | 1 << STT_COMMON | 1 << STT_TLS;
        self.is_defined()
            && self.binding() != STB_LOCAL
            && KINDS >> self.kind() & 1 != 0
            && (self.visibility() == STV_DEFAULT || self.visibility() == STV_PROTECTED)
    }

    /// A quicker test that most exported symbols pass: a defined function or object of default visibility.
    pub(super) fn is_plain_export(self) -> bool {
        (self.0 & 0xffff).wrapping_sub(STB_GLOBAL << 4) <= STT_FUNC && self.is_defined()
    }

    /// Whether a reference to it means this very entry, whatever other objects define.
    pub fn binds_locally(self) -> bool {
        self.binding() == STB_LOCAL || (self.visibility() != STV_DEFAULT && self.is_defined())
    }
}

impl<P: Platform> Symbol<P> {
    pub(crate) fn elf(self) -> Elf<P> {
        Elf::of(self.object)
    }

    fn fields(self) -> SymbolEntry<Anywhere<P>> {
        SymbolEntry { memory: Anywhere(self.object.platform), at: self.entry }
    }

    pub(crate) fn name_offset(self) -> u32 {
        self.fields().name_offset()
    }

    pub fn name(self) -> Result<Str<P>> {
        self.elf().string(self.name_offset())
    }

    /// A link-time address, or an offset in the TLS block.
    pub fn value(self) -> u32 {
        self.fields().value()
    }

    pub fn size(self) -> u32 {
        self.fields().size()
    }

    pub fn attributes(self) -> Attributes {
        Attributes(self.fields().attributes())
    }

    pub fn index(self) -> u32 {
        (self.entry - self.elf().symbols()) / SYMBOL_SIZE
    }

    pub(crate) fn linked_at(self) -> LinkAddr {
        LinkAddr::new(self.value())
    }

    /// Where it is at run time. Symbol 0 is at 0.
    pub(crate) fn run_at(self) -> Addr {
        let elf = self.elf();
        match self.attributes().section() {
            SHN_UNDEF | SHN_ABS => Addr::new(self.value()),
            section if section == elf.moved_section() => Addr::new(self.value()) + elf.moved_by(),
            _ => elf.translate_inline(self.linked_at()),
        }
    }
}

impl<P: Platform> Elf<P> {
    /// Where a symbol that is known to be a function is, if that is in the first segment.
    #[inline(always)] // It is half of the loop over a plan's calls.
    pub fn function_in_text(self, index: u32) -> Option<Addr> {
        if index >= self.symbol_limit() {
            return None;
        }
        let (text, linked) = (self.text(), self.symbol_below_limit(index).linked_at());
        linked.is_within(text.linked_at(), text.size()).then(|| text.to_run(linked))
    }

    /// For an index from the file.
    #[inline(always)] // A call would slow every lookup.
    pub fn symbol(self, index: u32) -> Result<Symbol<P>> {
        self.symbol_if_any(index).ok_or_else(|| self.object.damaged(Text::SymbolTable))
    }

    pub fn symbol_if_any(self, index: u32) -> Option<Symbol<P>> {
        (index < self.symbol_limit()).then(|| self.symbol_below_limit(index))
    }

    pub(super) fn symbol_below_limit(self, index: u32) -> Symbol<P> {
        Symbol { object: self.object, entry: self.symbols() + index * SYMBOL_SIZE }
    }

    /// A symbol that the file leaves to others, and its name. `None` for any other index, and for a damaged entry.
    pub fn import(self, index: u32) -> Option<(Symbol<P>, Str<P>)> {
        let symbol = self.symbol_if_any(index)?;
        let (attributes, offset) = (symbol.attributes(), symbol.name_offset());
        if attributes.is_defined() || attributes.binding() == STB_LOCAL || offset >= self.strings_size() {
            return None;
        }
        Some((symbol, Str::new(self.platform, self.strings() + offset)))
    }

    /// The newer linker writes these in every ET_DYN that has relocations, and the older one in none.
    pub fn has_section_symbols(self) -> bool {
        self.symbol_limit() > 1 && self.symbol_below_limit(1).attributes().kind() == STT_SECTION
    }

    /// The exported symbol that covers a run-time address, as `dladdr` chooses it.
    pub fn symbol_covering(self, address: Addr) -> Option<Symbol<P>> {
        let linked = self.segment_holding(address)?.to_link(address);
        let mut best: Option<Symbol<P>> = None;
        for index in self.hashed_range() {
            let symbol = self.symbol_below_limit(index);
            let distance = linked - symbol.linked_at();
            if distance != 0 && distance >= symbol.size() {
                continue;
            }
            let attributes = symbol.attributes();
            // Of two at one address, a label without a size, such as `__bss_start`, is the less telling.
            let is_better = |best: Symbol<P>| (symbol.value(), symbol.size()) > (best.value(), best.size());
            if attributes.is_exported()
                && attributes.kind() != STT_TLS
                && attributes.section() != SHN_ABS
                && symbol.name_offset() < self.strings_size()
                && best.is_none_or(is_better)
            {
                best = Some(symbol);
            }
        }
        best
    }
}
