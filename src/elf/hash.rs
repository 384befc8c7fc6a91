//! Finding a symbol in one object, through its GNU or its SysV hash table.

use super::constants::*;
use super::file::Elf;
use super::symbol::{SYMBOL_SIZE, Symbol};
use super::tags::Tags;
use super::version::{Fit, Wanted};
use crate::addr::Addr;
use crate::diagnostics::Result;
use crate::handles::{Object, Str};
use crate::limits;
use crate::memory::Memory;
use crate::platform::Platform;
use crate::support::fits;
use crate::texts::Text;

/// No SysV hash has its top bits set.
const NOT_HASHED: u32 = u32::MAX;

const USUAL_CHAIN: u32 = 16;

/// A name to look for in any number of objects; each of its hashes is computed at most once.
pub struct Query<P> {
    pub name: Str<P>,
    length: u32,
    pub(crate) gnu_hash: u32,
    sysv_hash: u32,
    pub wanted: Wanted<P>,
    /// An object whose chain did not end, which may be why the name was not found.
    pub(crate) broken: Option<Object<P>>,
}

impl<P: Platform> Query<P> {
    pub fn new(name: Str<P>, wanted: Wanted<P>) -> Self {
        let (gnu_hash, length) = gnu_hash(name);
        Self { name, length, gnu_hash, sysv_hash: NOT_HASHED, wanted, broken: None }
    }

    pub(crate) fn known(platform: P, name: Text) -> Self {
        Self::new(Str::constant(platform, name), Wanted::Newest)
    }
}

/// The GNU hash of a name, and its length.
pub fn gnu_hash<P: Platform>(name: Str<P>) -> (u32, u32) {
    name.platform.hash_name(name.address())
}

fn sysv_hash<P: Platform>(name: Str<P>, length: u32) -> u32 {
    let (mut address, end, mut hash) = (name.start(), name.start() + length, 0u32);
    while address != end {
        let mut word = name.platform.read(address.align_down(4)).wrapping_shr(address.get() << 3);
        let word_end = (address.align_down(4) + 4).min(end);
        while address != word_end {
            // The top four bits are shifted out by the next step, so they need clearing only at the end.
            let sum = (hash << 4).wrapping_add(word & 0xff);
            (hash, word, address) = (sum ^ (sum >> 28 << 4), word >> 8, address + 1);
        }
    }
    hash & 0x0fff_ffff
}

impl<P: Platform> Elf<P> {
    pub(super) fn read_symbol_tables(self, tags: &Tags) -> Result<()> {
        let symbols = tags.address(DT_SYMTAB);
        self.set_symbols(self.table(symbols, SYMBOL_SIZE, Text::SymbolTable)?);
        let mut limit = self.room_at(symbols) / SYMBOL_SIZE;
        if symbols.is_null() || (tags.get(DT_SYMENT) != SYMBOL_SIZE && tags.get(DT_SYMENT) != 0) {
            return Err(self.object.damaged(Text::SymbolTable));
        }
        let versions = tags.address(DT_VERSYM);
        if !versions.is_null() {
            let table = self.bytes(versions, 2).filter(|table| table.get().is_aligned(2));
            self.set_symbol_versions(table.ok_or_else(|| self.object.damaged(Text::VersionTable))?.get());
            limit = limit.min(self.room_at(versions) / 2);
        }
        self.set_symbol_limit(limit);
        let is_gnu = tags.get(DT_GNU_HASH) != 0;
        let linked = if is_gnu { tags.address(DT_GNU_HASH) } else { tags.address(DT_HASH) };
        let table = self.table(linked, if is_gnu { 16 } else { 8 }, Text::HashTable)?;
        let words = self.room_at(linked) / 4;
        let is_sound =
            if is_gnu { self.read_gnu_table(table, words) } else { self.read_sysv_table(table, words) };
        if linked.is_null() || !is_sound {
            return Err(self.object.damaged(Text::HashTable));
        }
        Ok(())
    }

    fn read_gnu_table(self, table: Addr, words: u32) -> bool {
        let word = |index: u32| self.platform.read(table + index * 4);
        let (bucket_count, first, bloom_words) = (word(0), word(1), word(2));
        if bloom_words == 0
            || bloom_words & (bloom_words - 1) != 0
            || !fits(bloom_words, bucket_count, words - 4)
            || first > self.symbol_limit()
        {
            return false;
        }
        self.set_bloom(table + 16);
        self.set_bloom_mask(bloom_words - 1);
        self.set_bloom_shift(word(3));
        self.set_buckets(table + 16 + bloom_words * 4);
        self.set_bucket_count(bucket_count);
        self.set_chains(self.buckets() + bucket_count * 4 - first * 4);
        self.set_first_hashed(first);
        self.set_hashed_count((words - 4 - bloom_words - bucket_count).min(self.symbol_limit() - first));
        true
    }

    fn read_sysv_table(self, table: Addr, words: u32) -> bool {
        let (bucket_count, count) = (self.platform.read(table), self.platform.read(table + 4));
        if !fits(bucket_count, count, words - 2) || count > self.symbol_limit() {
            return false;
        }
        self.set_buckets(table + 8);
        self.set_bucket_count(bucket_count);
        self.set_chains(table + 8 + bucket_count * 4);
        self.set_hashed_count(count);
        self.set_symbol_limit(count);
        true
    }

    fn chain_word(self, index: u32) -> u32 {
        self.platform.read(self.chains() + index * 4)
    }

    fn is_hashed(self, index: u32) -> bool {
        index.wrapping_sub(self.first_hashed()) < self.hashed_count()
    }

    /// The indices of the symbols in the hash table.
    pub fn hashed_range(self) -> core::ops::Range<u32> {
        self.first_hashed()..self.hashed_end()
    }

    /// The GNU hash of a symbol in [`Elf::hashed_range`], but for the lowest bit.
    pub fn hash_of(self, index: u32) -> u32 {
        if !self.bloom().is_null() {
            return self.chain_word(index);
        }
        let symbol = self.symbol_below_limit(index);
        let is_candidate = symbol.attributes().is_defined() && symbol.name_offset() < self.strings_size();
        if is_candidate {
            gnu_hash(Str::new(self.platform, self.strings() + symbol.name_offset())).0
        } else {
            0
        }
    }

    /// A GNU table does not state where it ends.
    fn hashed_end(self) -> u32 {
        if self.bloom().is_null() {
            return self.hashed_count();
        }
        let starts = (0..self.bucket_count()).map(|bucket| self.platform.read(self.buckets() + bucket * 4));
        let mut index = starts.fold(0, u32::max);
        if !self.is_hashed(index) {
            return 0;
        }
        while self.chain_word(index) & 1 == 0 && self.is_hashed(index + 1) {
            index += 1;
        }
        index + 1
    }

    /// False if the Bloom filter proves that the name is not defined here.
    #[inline(always)] // A lookup asks this of every object.
    pub fn may_define(self, query: &Query<P>) -> bool {
        let (bloom, hash) = (self.bloom(), query.gnu_hash);
        if bloom.is_null() {
            return true;
        }
        let word = self.platform.read(bloom + (hash >> 5 & self.bloom_mask()) * 4);
        word.wrapping_shr(hash) & word.wrapping_shr(hash.wrapping_shr(self.bloom_shift())) & 1 != 0
    }

    /// As [`Elf::find`], for a search in which most objects lack the name.
    #[inline(always)] // A lookup asks this of every object.
    pub fn find_if_likely(self, query: &mut Query<P>) -> Option<Symbol<P>> {
        if self.may_define(query) { self.find(query) } else { None }
    }

    /// This object's definition of a name. It reads nothing that changes after the object is loaded.
    pub fn find(self, query: &mut Query<P>) -> Option<Symbol<P>> {
        self.find_inline(query)
    }

    #[inline(always)] // For the loop over the global scope; others share `find`.
    pub fn find_inline(self, query: &mut Query<P>) -> Option<Symbol<P>> {
        // Nearly always, the first symbol with the right GNU hash is the one.
        if !self.bloom().is_null() && self.symbol_versions().is_null() {
            let hash = query.gnu_hash;
            let mut index = self.platform.read(self.buckets() + hash.checked_rem(self.bucket_count())? * 4);
            let end = (self.first_hashed() + self.hashed_count()).min(index.wrapping_add(USUAL_CHAIN));
            while (self.first_hashed()..end).contains(&index) {
                let link = self.chain_word(index);
                if (link ^ hash) >> 1 == 0 {
                    let symbol = self.symbol_below_limit(index);
                    if symbol.attributes().is_plain_export() && symbol.is_named(query) {
                        return Some(symbol);
                    }
                    break;
                } else if link & 1 != 0 {
                    return None;
                }
                index += 1;
            }
        }
        self.walk_chain(query)
    }

    /// One of the symbols that the loader itself has to know about.
    pub fn find_known(self, name: Text) -> Option<Symbol<P>> {
        self.find(&mut Query::known(self.platform, name))
    }

    /// The code of such a function, or null.
    pub fn known_function(self, name: Text) -> Addr {
        let function = self.find_known(name).filter(|symbol| symbol.attributes().kind() == STT_FUNC);
        function.map(Symbol::run_at).filter(|code| self.has_code_at(*code)).unwrap_or_default()
    }

    fn walk_chain(self, query: &mut Query<P>) -> Option<Symbol<P>> {
        let is_gnu = !self.bloom().is_null();
        if !is_gnu && query.sysv_hash == NOT_HASHED {
            query.sysv_hash = sysv_hash(query.name, query.length);
        }
        let bucket =
            if is_gnu { query.gnu_hash } else { query.sysv_hash }.checked_rem(self.bucket_count())?;
        let mut index = self.platform.read(self.buckets() + bucket * 4);
        let mut fallback = None;
        let mut steps = limits::HASH_CHAIN;
        while index != 0 {
            if !self.is_hashed(index) || steps == 0 {
                query.broken = Some(self.object);
                break;
            }
            let link = self.chain_word(index);
            if !is_gnu || (link ^ query.gnu_hash) < 2 {
                let symbol = self.symbol_below_limit(index);
                match symbol.answers(query) {
                    Fit::Exact => return Some(symbol),
                    Fit::Default => fallback = Some(symbol),
                    Fit::No => {}
                }
            }
            if !is_gnu {
                index = link;
            } else if link & 1 == 0 {
                index += 1;
            } else {
                break;
            }
            steps -= 1;
        }
        fallback
    }
}

impl<P: Platform> Symbol<P> {
    #[inline(always)] // A call would slow every lookup.
    fn is_named(self, query: &Query<P>) -> bool {
        let (elf, offset) = (self.elf(), self.name_offset());
        if offset >= elf.strings_size() || query.length >= elf.strings_size() - offset {
            return false;
        }
        let name = Str::new(elf.platform, elf.strings() + offset);
        name.address() == query.name.address() || name.difference(query.name, query.length + 1) == 0
    }

    fn answers(self, query: &Query<P>) -> Fit {
        if !self.attributes().is_exported() || !self.is_named(query) {
            Fit::No
        } else if self.elf().symbol_versions().is_null() {
            Fit::Exact
        } else {
            self.fit(query.wanted)
        }
    }
}
