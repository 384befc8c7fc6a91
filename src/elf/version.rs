//! Symbol versions, bound as glibc binds them.

use super::constants::*;
use super::file::Elf;
use super::symbol::Symbol;
use super::tags::Tags;
use crate::addr::{Addr, LinkAddr, Ram};
use crate::diagnostics::Result;
use crate::handles::Str;
use crate::limits;
use crate::memory::Memory;
use crate::platform::Platform;
use crate::support::Array;
use crate::texts::Text;

const HIDDEN: u32 = 0x8000;
/// Indices 0 and 1 mean no version.
const FIRST_VERSION: u32 = 2;
const DEFINITION_SIZE: u32 = 20;
const NEED_SIZE: u32 = 16;

/// Which version of a symbol will do.
#[derive(Clone, Copy)]
pub enum Wanted<P> {
    /// A reference from before the library had versions means its first one.
    Oldest,
    /// `dlsym` means the default one.
    Newest,
    /// A versioned reference also accepts a definition that has no version.
    Named(Str<P>),
    /// `dlvsym` does not.
    Only(Str<P>),
}

pub(super) enum Fit {
    No,
    Exact,
    /// To be used if the object has no better one.
    Default,
}

impl<P: Platform> Symbol<P> {
    /// Its version index, with the hidden bit.
    fn version_entry(self) -> u32 {
        let address = self.elf().symbol_versions() + self.index() * 2;
        self.object.platform.read(address.align_down(4)).wrapping_shr(address.get() << 3) & 0xffff
    }

    /// The version that this entry defines or needs.
    pub fn version(self) -> Option<Str<P>> {
        let elf = self.elf();
        if elf.symbol_versions().is_null() {
            return None;
        }
        let index = self.version_entry() & !HIDDEN;
        if index < elf.version_count() { elf.version_table(0).cell(index).get() } else { None }
    }

    /// What a relocation against this entry asks for.
    #[inline(always)] // A call would slow every lookup.
    pub(crate) fn wanted(self) -> Wanted<P> {
        if self.elf().symbol_versions().is_null() {
            Wanted::Oldest
        } else {
            self.version().map_or(Wanted::Oldest, Wanted::Named)
        }
    }

    pub(super) fn fit(self, wanted: Wanted<P>) -> Fit {
        let entry = self.version_entry();
        let is_visible = entry & HIDDEN == 0;
        let is_exact = match (wanted, self.version()) {
            (Wanted::Named(name) | Wanted::Only(name), Some(version)) => {
                return if version.equals(name) { Fit::Exact } else { Fit::No };
            }
            (Wanted::Named(_), None) => is_visible,
            (Wanted::Only(_), None) => return Fit::No,
            (Wanted::Oldest, _) => entry & !HIDDEN <= FIRST_VERSION,
            (Wanted::Newest, _) => entry & !HIDDEN < FIRST_VERSION,
        };
        if is_exact {
            Fit::Exact
        } else if is_visible {
            Fit::Default
        } else {
            Fit::No
        }
    }
}

/// A cursor over the versions that a file needs of others.
pub struct Needs<P> {
    elf: Elf<P>,
    next_file: LinkAddr,
    next_entry: LinkAddr,
    budget: u32,
    /// The current need: a file's name, and a version's.
    pub file: Str<P>,
    pub name: Str<P>,
    /// `vna_flags`, below the version's index.
    flags_and_index: u32,
}

impl<P: Platform> Needs<P> {
    /// Moves to the next need. False at the end.
    pub fn advance(&mut self) -> Result<bool> {
        let elf = self.elf;
        while self.next_entry.is_null() {
            let linked = self.next_file;
            if linked.is_null() {
                return Ok(false);
            }
            let file = elf.version_entry_at(linked, NEED_SIZE, &mut self.budget)?;
            let word = |index: u32| elf.platform.read(file + index * 4);
            self.file = elf.string(word(1))?;
            (self.next_entry, self.next_file) = (linked + word(2), step(linked, word(3)));
        }
        let entry = elf.version_entry_at(self.next_entry, NEED_SIZE, &mut self.budget)?;
        let word = |index: u32| elf.platform.read(entry + index * 4);
        (self.name, self.flags_and_index) = (elf.string(word(2))?, word(1));
        self.next_entry = step(self.next_entry, word(3));
        Ok(true)
    }

    pub fn is_weak(&self) -> bool {
        self.flags_and_index & VER_FLG_WEAK != 0
    }
}

impl<P: Platform> Elf<P> {
    fn version_table(self, count: u32) -> Array<P, Option<Str<P>>> {
        Array::at(self.platform, self.version_names(), count)
    }

    pub(super) fn count_versions(self, tags: &Tags) -> Result<()> {
        if self.symbol_versions().is_null() {
            return Ok(());
        }
        self.set_version_needs(tags.address(DT_VERNEED));
        self.set_version_count(FIRST_VERSION);
        self.note_versions(tags.address(DT_VERDEF))
    }

    /// The last step, unless [`Elf::version_count`] is 0. `table` has a zeroed word for each.
    pub fn name_versions(self, tags: &Tags, table: Ram) -> Result<()> {
        self.set_version_names(table);
        self.note_versions(tags.address(DT_VERDEF))
    }

    /// Counts the versions, or once there is a table, names them there.
    fn note_versions(self, mut linked: LinkAddr) -> Result<()> {
        let mut budget = 2 * limits::VERSIONS;
        while !linked.is_null() {
            let entry = self.version_entry_at(linked, DEFINITION_SIZE, &mut budget)?;
            let word = |index: u32| self.platform.read(entry + index * 4);
            if word(0) & 0xffff != VER_DEF_CURRENT {
                return Err(self.object.damaged(Text::VersionTable));
            }
            let names = self.version_entry_at(linked + word(3), 8, &mut budget)?;
            if word(0) >> 16 & VER_FLG_BASE == 0 {
                self.note_version(word(1), self.string(self.platform.read(names))?)?;
            }
            linked = step(linked, word(4));
        }
        if self.version_names().is_null() {
            self.set_defined_versions(self.version_count());
        }
        let mut needs = self.needs();
        while needs.advance()? {
            self.note_version(needs.flags_and_index >> 16, needs.name)?;
        }
        Ok(())
    }

    fn note_version(self, index: u32, name: Str<P>) -> Result<()> {
        let (index, is_counting) = (index & 0x7fff, self.version_names().is_null());
        if index >= if is_counting { limits::VERSIONS } else { self.version_count() } {
            return Err(self.object.damaged(Text::VersionTable));
        } else if is_counting {
            self.set_version_count(self.version_count().max(index + 1));
        } else {
            self.version_table(0).cell(index).set(Some(name));
        }
        Ok(())
    }

    /// `budget` counts down, to end a chain that loops.
    fn version_entry_at(self, linked: LinkAddr, size: u32, budget: &mut u32) -> Result<Addr> {
        *budget = budget.checked_sub(1).ok_or_else(|| self.object.damaged(Text::VersionTable))?;
        self.table(linked, size, Text::VersionTable)
    }

    pub fn needs(self) -> Needs<P> {
        let (next_file, unset) = (self.version_needs(), self.object.path());
        let budget = 2 * limits::VERSIONS;
        Needs {
            elf: self,
            next_file,
            next_entry: LinkAddr::NULL,
            budget,
            file: unset,
            name: unset,
            flags_and_index: 0,
        }
    }

    /// A library without versions satisfies every need, as it does under stock.
    pub fn satisfies(self, version: Str<P>) -> bool {
        let count = self.defined_versions();
        count <= FIRST_VERSION
            || self.version_table(count).any(|name| name.is_some_and(|name| name.equals(version)))
    }
}

/// The next entry of a chain; null at its end.
fn step(linked: LinkAddr, offset: u32) -> LinkAddr {
    if offset == 0 { LinkAddr::NULL } else { linked + offset }
}
