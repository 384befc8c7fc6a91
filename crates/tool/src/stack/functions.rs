//! Every function of one file that something can lead to.

use std::collections::{BTreeMap, HashMap};

use object::read::elf::ElfFile32;
use object::{LittleEndian, Object, ObjectSymbol, SymbolKind};

use super::code::Code;
use super::walk::{Function, Surroundings, Target, Walk};
use crate::elf::Kind;

/// What follows a call to one of these is not the caller's.
const NEVER_RETURN: &str = "abort exit _exit _Exit quick_exit longjmp _longjmp siglongjmp __longjmp_chk pthread_exit \
    err errx verr verrx __assert __assert_fail __stack_chk_fail __chk_fail __uClibc_main __cxa_throw __cxa_rethrow \
    __cxa_bad_cast __cxa_bad_typeid __cxa_call_unexpected __cxa_throw_bad_array_new_length _Unwind_Resume \
    __pthread_unwind_next _ZSt9terminatev";
/// A file that takes one of these runs code on stacks of its own choosing.
const MAKE_STACKS: &str = "pthread_create thrd_create clone makecontext sigaltstack timer_create";
/// Functions may share a tail. A file in which they share more than this is not read to its end.
const VISITS_PER_BYTE: usize = 4;

#[derive(Default)]
pub struct Functions {
    pub by_entry: HashMap<u32, Function>,
    /// Those that a pointer or a symbol leads to, in order.
    pub roots: Vec<u32>,
    pub entry: u32,
    pub main: Option<u32>,
    pub exports: HashMap<Vec<u8>, u32>,
    /// For each [`Target::Symbol`].
    pub symbol_names: HashMap<u32, Vec<u8>>,
    pub makes_stacks: bool,
    pub is_libc: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Mark {
    None,
    Literal,
    Entry,
}

struct Reader<'a> {
    code: &'a Code<'a>,
    /// These two have one item for each byte of text.
    marks: Vec<Mark>,
    visitors: Vec<Option<u32>>,
    visits_left: usize,
    /// One that is being walked is there already, as a function that returns.
    found: Functions,
}

/// The frame of each function that `check` finds, by its link-time address.
pub fn frames(file: &[u8]) -> BTreeMap<u32, u32> {
    let functions = Functions::read(file, Kind::of(file).is_program());
    functions.by_entry.iter().map(|(entry, function)| (*entry, function.frame)).collect()
}

/// By the symbol table, or else by the exports.
pub fn name_at(file: &[u8], entry: u32) -> Option<String> {
    let in_table = || {
        let parsed = ElfFile32::<LittleEndian>::parse(file).ok()?;
        let found =
            parsed.symbols().find(|it| it.kind() == SymbolKind::Text && it.address() == u64::from(entry))?;
        found.name_bytes().ok()
    };
    let exported = || {
        let code = Code::of(file)?;
        let names = code.exported_functions().filter(|it| it.1 == entry).map(|it| it.0);
        names.min_by_key(|name| (name.starts_with(b"_"), name.len()))
    };
    let name = String::from_utf8_lossy(in_table().or_else(exported)?);
    Some(addr2line::demangle_auto(name, None).into_owned())
}

fn is_among(name: &[u8], list: &str) -> bool {
    list.split_ascii_whitespace().any(|each| each.as_bytes() == name)
}

impl Functions {
    pub fn read(file: &[u8], is_program: bool) -> Self {
        let Some(code) = Code::of(file) else { return Self::default() };
        let exports =
            HashMap::from_iter(code.exported_functions().map(|(name, entry)| (name.to_vec(), entry)));
        let mut roots = [code.described_functions(), exports.values().copied().collect()].concat();
        roots.retain(|entry| code.text().contains(entry));
        roots.sort_unstable();
        roots.dedup();
        let makes_stacks = code.imports().any(|name| is_among(name, MAKE_STACKS));
        let (size, is_libc) = (code.text().len(), exports.contains_key(&b"__uClibc_main"[..]));
        let mut reader = Reader {
            code: &code,
            marks: vec![Mark::None; size],
            visitors: vec![None; size],
            visits_left: size * VISITS_PER_BYTE,
            found: Self { exports, entry: code.entry, makes_stacks, is_libc, ..Self::default() },
        };
        roots.iter().for_each(|entry| reader.mark(*entry, Mark::Entry));
        if is_program {
            reader.walk(code.entry, true);
        }
        roots.iter().for_each(|entry| reader.walk(*entry, false));
        Self { roots, ..reader.found }
    }
}

impl Reader<'_> {
    fn index(&self, address: u32) -> usize {
        address.wrapping_sub(self.code.text().start) as usize
    }

    fn mark(&mut self, address: u32, mark: Mark) {
        let index = self.index(address);
        self.marks.get_mut(index).into_iter().for_each(|place| *place = mark);
    }

    /// With all that it calls, which is walked first.
    fn walk(&mut self, entry: u32, is_start: bool) {
        let mut walks = Vec::from_iter(self.begin(entry, is_start));
        while let Some(mut walk) = walks.pop() {
            if let Some(callee) = walk.resume(self.code, self) {
                walks.push(walk);
                walks.extend(self.begin(callee, false));
                continue;
            }
            for call in &walk.function.calls {
                if let Target::Symbol(index) = call.target {
                    self.found
                        .symbol_names
                        .entry(index)
                        .or_insert_with(|| self.code.symbol_name(index).into());
                }
            }
            self.found.main = self.found.main.or(walk.handed_over);
            self.found.by_entry.insert(walk.entry, walk.function);
        }
    }

    fn begin(&mut self, entry: u32, is_start: bool) -> Option<Walk> {
        if self.found.by_entry.contains_key(&entry) {
            return None;
        }
        self.mark(entry, Mark::Entry);
        self.found.by_entry.insert(entry, Function { returns: true, ..Function::default() });
        Some(Walk::new(entry, is_start))
    }
}

impl Surroundings for Reader<'_> {
    fn visit(&mut self, entry: u32, address: u32) -> bool {
        let (index, word) = (self.index(address), self.index(address & !3));
        let Some(visitor) = self.visitors.get_mut(index) else { return false };
        self.visits_left = self.visits_left.saturating_sub(1);
        visitor.replace(entry) != Some(entry)
            && self.marks.get(word) != Some(&Mark::Literal)
            && self.visits_left != 0
    }

    fn note_literal(&mut self, address: u32) {
        if !self.is_entry(address) {
            self.mark(address, Mark::Literal);
        }
    }

    fn is_entry(&self, address: u32) -> bool {
        self.marks.get(self.index(address)) == Some(&Mark::Entry)
    }

    fn returns(&self, target: Target) -> Option<bool> {
        match target {
            Target::Own(entry) => self.found.by_entry.get(&entry).map(|function| function.returns),
            Target::Symbol(index) => {
                let name = self.code.symbol_name(index);
                let throws = name.starts_with(b"_ZSt") && name.windows(8).any(|part| part == b"__throw_");
                Some(!throws && !is_among(name, NEVER_RETURN))
            }
        }
    }
}
