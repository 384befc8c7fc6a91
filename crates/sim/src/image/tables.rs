//! The string, hash and version tables of an [`Image`].

use xtensa_fdpic_core::elf::constants::*;

use super::{Image, Place, Symbol, SymbolId};

const BLOOM_SHIFT: u32 = 5;

pub struct Strings(pub Vec<u8>);

impl Strings {
    pub fn add(&mut self, text: &str) -> u32 {
        let offset = self.0.len() as u32;
        self.0.extend(text.bytes().chain([0]));
        offset
    }
}

fn gnu_hash(name: &str) -> u32 {
    name.bytes().fold(5381, |hash: u32, byte| hash.wrapping_mul(33).wrapping_add(byte.into()))
}

fn sysv_hash(name: &str) -> u32 {
    name.bytes().fold(0, |hash: u32, byte| {
        let sum = (hash << 4).wrapping_add(byte.into());
        (sum ^ (sum >> 24 & 0xf0)) & 0x0fff_ffff
    })
}

fn is_hashed(symbol: &Symbol) -> bool {
    symbol.place != Place::Undefined && symbol.binding != STB_LOCAL
}

impl Image {
    fn bucket_count(&self) -> u32 {
        self.symbols.len() as u32 / 2 + 1
    }

    /// The symbols from index 1 on: local ones, undefined ones, then the rest by GNU bucket.
    pub(super) fn symbol_order(&self) -> Vec<SymbolId> {
        let mut order: Vec<SymbolId> = (0..self.symbols.len()).collect();
        order.sort_by_cached_key(|id| {
            let symbol = &self.symbols[*id];
            let bucket = is_hashed(symbol).then(|| gnu_hash(&symbol.name) % self.bucket_count());
            (symbol.binding != STB_LOCAL, bucket)
        });
        order
    }

    pub(super) fn sysv_table(&self, symbols: &[&Symbol]) -> Vec<u32> {
        let mut buckets = vec![0; self.bucket_count() as usize];
        let mut chains = vec![0];
        for (index, symbol) in (1..).zip(symbols) {
            let bucket = &mut buckets[(sysv_hash(&symbol.name) % self.bucket_count()) as usize];
            chains.push(std::mem::replace(bucket, index));
        }
        [vec![self.bucket_count(), chains.len() as u32], buckets, chains].concat()
    }

    pub(super) fn gnu_table(&self, symbols: &[&Symbol]) -> Vec<u32> {
        let count = self.bucket_count();
        let hashed = symbols.iter().filter(|symbol| is_hashed(symbol));
        let hashes: Vec<u32> = hashed.map(|symbol| gnu_hash(&symbol.name)).collect();
        let first = (symbols.len() - hashes.len() + 1) as u32;
        let (mut bloom, mut buckets, mut chains) = (vec![0; 2], vec![0; count as usize], Vec::new());
        for (at, hash) in hashes.iter().enumerate() {
            bloom[(hash / 32 % 2) as usize] |= 1 << (hash % 32) | 1 << ((hash >> BLOOM_SHIFT) % 32);
            if buckets[(hash % count) as usize] == 0 {
                buckets[(hash % count) as usize] = first + at as u32;
            }
            let is_last = hashes.get(at + 1).is_none_or(|next| next % count != hash % count);
            chains.push(hash & !1 | u32::from(is_last));
        }
        [vec![count, first, 2, BLOOM_SHIFT], bloom, buckets, chains].concat()
    }

    pub(super) fn version_indices(&self, symbols: &[&Symbol]) -> Vec<u32> {
        let names = || self.versions.iter().chain(self.needed_versions.iter().map(|(_, name)| name));
        let index = |symbol: &&Symbol| {
            let position = names().position(|name| Some(name) == symbol.version.as_ref());
            position.map_or(1, |position| position as u32 + 2) | u32::from(symbol.is_hidden_version) << 15
        };
        let halves: Vec<u32> = [0].into_iter().chain(symbols.iter().map(index)).collect();
        halves.chunks(2).map(|pair| pair[0] | pair.get(1).unwrap_or(&0) << 16).collect()
    }

    pub(super) fn version_definitions(&self, strings: &mut Strings) -> Vec<u32> {
        let names = ["base"].into_iter().chain(self.versions.iter().map(String::as_str));
        let entries = (1..).zip(names).flat_map(|(index, name)| {
            let flags = if index == 1 { VER_FLG_BASE } else { 0 };
            let next = if index > self.versions.len() as u32 { 0 } else { 28 };
            [1 | flags << 16, index | 1 << 16, sysv_hash(name), 20, next, strings.add(name), 0]
        });
        entries.collect()
    }

    pub(super) fn version_needs(&self, strings: &mut Strings) -> Vec<u32> {
        let entries = self.needed_versions.iter().enumerate().flat_map(|(at, (file, name))| {
            let index = (self.versions.len() + 2 + at) as u32;
            let next = if at + 1 == self.needed_versions.len() { 0 } else { 32 };
            [1 | 1 << 16, strings.add(file), 16, next, sysv_hash(name), index << 16, strings.add(name), 0]
        });
        entries.collect()
    }
}
