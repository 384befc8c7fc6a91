//! How much of what a library offers is taken.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashSet};

use object::LittleEndian as LE;
use object::elf;
use serde::Serialize;

use crate::elf::{Dynamic, is_exported};

const UNUSED_NAMED: usize = 10;

#[derive(Default, Serialize)]
pub struct Exports {
    pub symbols: usize,
    /// By some other file. What `dlsym` finds cannot be seen.
    pub used_symbols: usize,
    /// The sizes of the functions and variables, each once however many names it has.
    pub bytes: u64,
    pub used_bytes: u64,
    largest_unused: Vec<Unused>,
}

#[derive(Serialize)]
struct Unused {
    name: String,
    size: u32,
}

impl Exports {
    pub fn of(library: &[u8], used_names: &HashSet<String>) -> Self {
        let (dynamic, mut exports) = (Dynamic::of(library), Self::default());
        let mut things = BTreeMap::new();
        for symbol in dynamic.symbols() {
            // The absolute ones name versions.
            let is_exported = is_exported(symbol) && symbol.st_shndx.get(LE) != elf::SHN_ABS;
            let Some(name) = dynamic.string(symbol.st_name.get(LE)).filter(|_| is_exported) else { continue };
            let name = String::from_utf8_lossy(name);
            let is_used = used_names.contains(&*name);
            exports.symbols += 1;
            exports.used_symbols += usize::from(is_used);
            let place = (symbol.st_type() == elf::STT_TLS, symbol.st_value.get(LE), symbol.st_size.get(LE));
            things.entry(place).or_insert((name, false)).1 |= is_used;
        }
        for ((.., size), (name, is_used)) in things {
            exports.bytes += u64::from(size);
            if is_used {
                exports.used_bytes += u64::from(size);
            } else if size != 0 {
                exports.largest_unused.push(Unused { name: name.into(), size });
            }
        }
        exports.largest_unused.sort_by_key(|unused| Reverse(unused.size));
        exports.largest_unused.truncate(UNUSED_NAMED);
        exports
    }
}
