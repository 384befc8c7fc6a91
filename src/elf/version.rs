//! Symbol versions, bound as glibc binds them.

use super::Symbol;
use super::constants::*;
use super::dynamic::Tags;
use crate::support::Array;
use crate::{Object, Platform, Result, Str, Text, limits};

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
    #[inline(always)]
    fn version_entry(self) -> u32 {
        let address = self.object.symbol_versions() + self.index() * 2;
        self.object.platform.load_whole(address & !3).wrapping_shr(address << 3) & 0xffff
    }

    /// The version that this entry defines or needs.
    #[inline(never)]
    pub fn version(self) -> Option<Str<P>> {
        if self.object.symbol_versions() == 0 {
            return None;
        }
        let index = self.version_entry() & !HIDDEN;
        if index < self.object.version_count() { self.object.version_table().cell(index).get() } else { None }
    }

    /// What a relocation against this entry asks for.
    #[inline(always)]
    pub(crate) fn wanted(self) -> Wanted<P> {
        if self.object.symbol_versions() == 0 {
            Wanted::Oldest
        } else {
            self.version().map_or(Wanted::Oldest, Wanted::Named)
        }
    }

    #[inline(never)]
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

/// What to do with each version that an object names.
#[derive(Clone, Copy, PartialEq)]
enum Pass {
    Count,
    Record,
    /// Make sure that the dependencies define the needed ones.
    Check,
}

impl<P: Platform> Object<P> {
    #[inline(always)]
    fn version_table(self) -> Array<P, Option<Str<P>>> {
        Array::at(self.platform, self.version_names(), self.version_count())
    }

    pub(super) fn read_versions(self, tags: &Tags) -> Result<()> {
        if self.symbol_versions() == 0 {
            return Ok(());
        }
        self.set_version_needs(tags.get(DT_VERNEED));
        self.set_version_count(FIRST_VERSION);
        self.walk_definitions(tags.get(DT_VERDEF), Pass::Count)?;
        self.set_defined_versions(self.version_count());
        self.walk_needs(Pass::Count)?;
        self.set_version_names(self.allocate(self.version_count() * 4)?.get());
        self.walk_definitions(tags.get(DT_VERDEF), Pass::Record)?;
        self.walk_needs(Pass::Record)
    }

    /// Fails, or at start reports, for each version that a dependency lacks.
    #[inline(always)]
    pub(crate) fn check_needed_versions(self) -> Result<()> {
        if self.version_needs() == 0 { Ok(()) } else { self.walk_needs(Pass::Check) }
    }

    #[inline(never)]
    fn note_version(self, index: u32, name: Str<P>, pass: Pass) -> Result<()> {
        let index = index & 0x7fff;
        if pass == Pass::Count && index < limits::VERSIONS {
            self.set_version_count(self.version_count().max(index + 1));
        } else if index < self.version_count() {
            self.version_table().cell(index).set(Some(name));
        } else {
            return Err(self.damaged(Text::VersionTable));
        }
        Ok(())
    }

    /// `budget` counts down, to end a chain that loops.
    #[inline(never)]
    fn version_entry_at(self, link_address: u32, size: u32, budget: &mut u32) -> Result<u32> {
        *budget = budget.checked_sub(1).ok_or_else(|| self.damaged(Text::VersionTable))?;
        self.table(link_address, size, Text::VersionTable)
    }

    #[inline(never)]
    fn walk_definitions(self, mut link_address: u32, pass: Pass) -> Result<()> {
        let mut budget = 2 * limits::VERSIONS;
        while link_address != 0 {
            let entry = self.version_entry_at(link_address, DEFINITION_SIZE, &mut budget)?;
            let word = |index: u32| self.platform.load_whole(entry + index * 4);
            if word(0) & 0xffff != VER_DEF_CURRENT {
                return Err(self.damaged(Text::VersionTable));
            }
            let names = self.version_entry_at(link_address.wrapping_add(word(3)), 8, &mut budget)?;
            if word(0) >> 16 & VER_FLG_BASE == 0 {
                self.note_version(word(1), self.string(self.platform.load_whole(names))?, pass)?;
            }
            link_address = step(link_address, word(4));
        }
        Ok(())
    }

    #[inline(never)]
    fn walk_needs(self, pass: Pass) -> Result<()> {
        let mut budget = 2 * limits::VERSIONS;
        let mut file_address = self.version_needs();
        while file_address != 0 {
            let file = self.version_entry_at(file_address, NEED_SIZE, &mut budget)?;
            let file_word = |index: u32| self.platform.load_whole(file + index * 4);
            let file_name = self.string(file_word(1))?;
            let mut link_address = file_address.wrapping_add(file_word(2));
            while link_address != 0 {
                let entry = self.version_entry_at(link_address, NEED_SIZE, &mut budget)?;
                let word = |index: u32| self.platform.load_whole(entry + index * 4);
                let name = self.string(word(2))?;
                if pass != Pass::Check {
                    self.note_version(word(1) >> 16, name, pass)?;
                } else if word(1) & VER_FLG_WEAK == 0 {
                    self.require_version(file_name, name)?;
                }
                link_address = step(link_address, word(3));
            }
            file_address = step(file_address, file_word(3));
        }
        Ok(())
    }

    fn require_version(self, file_name: Str<P>, version: Str<P>) -> Result<()> {
        let Some(library) = self.linker().find_by_name(file_name) else { return Ok(()) };
        // A library without versions satisfies every need, as it does under stock.
        if library.defined_versions() <= FIRST_VERSION {
            return Ok(());
        }
        let defined: Array<P, Option<Str<P>>> =
            Array::at(self.platform, library.version_names(), library.defined_versions());
        for name in defined {
            if name.is_some_and(|name| name.equals(version)) {
                return Ok(());
            }
        }
        library.fail_with(Text::MissingVersion, version.address(), self.path().address());
        self.linker().carry_on()
    }
}

/// The next entry of a chain; 0 at its end.
#[inline(always)]
fn step(link_address: u32, offset: u32) -> u32 {
    if offset == 0 { 0 } else { link_address.wrapping_add(offset) }
}
