//! A loaded program or library.

use bitflags::bitflags;

use crate::link::Binding;
use crate::support::{Array, flags_word, record};
use crate::{Linker, Platform, Result, Str, Text};

bitflags! {
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct State: u32 {
        /// Present at start: never unloaded, and safe to read without the lock.
        const PERMANENT = 1;
        const GLOBAL = 1 << 1;
        /// Its load has succeeded, and other threads may see it.
        const READY = 1 << 2;
        /// Its initialisers have been started.
        const INITIALISED = 1 << 3;
        /// Its finalisers have been started. They never run again, and it can still be found.
        const FINALISED = 1 << 4;
        const NO_DELETE = 1 << 5;
        /// Reachable from an open object, as of the last marking.
        const IN_USE = 1 << 6;
        /// Unloaded, but still mapped for a `dl_iterate_phdr` callback.
        const CLOSED = 1 << 7;
        const SYMBOLIC = 1 << 8;
        const DEEP_BIND = 1 << 9;
        const BIND_NOW = 1 << 10;
        /// Defines dl functions, which the loader's replace.
        const LIBC = 1 << 11;
        /// One version of a hot-reloaded library: no name or file leads to it.
        const PRIVATE = 1 << 12;
        /// ET_EXEC: its own pointers are in .rofixup rather than in relocations.
        const EXECUTABLE = 1 << 14;
        const OLD_NUMBERS = 1 << 15;
        const NEW_NUMBERS = 1 << 16;
        const OWNS_STRINGS = 1 << 17;
        const OWNS_HEADERS = 1 << 18;
        /// Has DT_RUNPATH, rather than DT_RPATH.
        const RUN_PATH = 1 << 19;
        /// An ET_EXEC whose .rofixup the loader has applied.
        const FIXED_UP = 1 << 20;
        /// Its constructors have returned.
        const CONSTRUCTED = 1 << 21;
        /// `dlclose` has run all its finalisers, and has taken it out of the global scope.
        const ENDED = 1 << 22;
        /// A replaced version of a hot-reloaded library, which only `thread_local` destructors keep loaded.
        const RETIRED = 1 << 23;
        /// Has DT_FILTER or DT_AUXILIARY.
        const FILTER = 1 << 24;
        const RELOCATED = 1 << 25;
        /// Has function pointers to an object that was not relocated yet.
        const AWAITS_POINTERS = 1 << 26;
    }
}
flags_word!(State);

record! {
    /// Begins as the ABI's `struct link_map`. Every address is a run-time address, and every table has been
    /// checked to lie within a segment.
    pub struct Object {
        pub load_map: u32,
        pub got: u32,
        pub path: Str<P>,
        pub dynamic: u32,
        pub next: Option<Object<P>>,
        pub previous: Option<Object<P>>,

        pub tls_image: u32,
        pub tls_image_size: u32,
        /// 0 without TLS.
        pub tls_size: u32,
        pub tls_alignment: u32,
        /// Its index in each thread's slots, if it was opened after start.
        pub tls_slot: u32,
        /// From the thread pointer; 0 if its blocks are on the heap.
        pub tls_offset: u32,
        /// From 1; 0 without TLS.
        pub tls_module: u32,
        /// With fast constants: its load map with one more entry, for the constants on the data bus.
        pub(crate) constants_map: u32,

        pub(crate) linker: Linker<P>,
        pub state: State,
        pub(crate) next_global: Option<Object<P>>,
        pub(crate) first_segment: u32,
        pub(crate) segments_end: u32,

        /// With fast constants: the index of their section, and how far below the text they are.
        pub(crate) constants_section: u32,
        pub(crate) constants_shift: u32,

        pub(crate) strings: u32,
        pub(crate) strings_size: u32,
        pub(crate) symbols: u32,
        /// No index below this one leads outside the segment.
        pub(crate) symbol_limit: u32,
        /// 0 if the table is a SysV one.
        pub(crate) bloom: u32,
        pub(crate) bloom_mask: u32,
        pub(crate) bloom_shift: u32,
        pub(crate) buckets: u32,
        pub(crate) bucket_count: u32,
        /// Where the chain entry of symbol 0 is, or would be.
        pub(crate) chains: u32,
        pub(crate) first_hashed: u32,
        pub(crate) hashed_count: u32,
        pub(crate) symbol_versions: u32,
        /// The name of each version index, on the heap.
        pub(crate) version_names: u32,
        pub(crate) version_count: u32,
        /// The indices below this are definitions.
        pub(crate) defined_versions: u32,
        pub(crate) version_needs: u32,

        pub(crate) relocations: u32,
        pub(crate) relocations_end: u32,
        /// DT_JMPREL, which no known linker writes, and which is never deferred.
        pub(crate) more_relocations: u32,
        pub(crate) more_relocations_end: u32,
        pub(crate) init: u32,
        pub(crate) fini: u32,
        pub(crate) init_array: u32,
        pub(crate) init_array_size: u32,
        pub(crate) fini_array: u32,
        pub(crate) fini_array_size: u32,

        pub headers: u32,
        pub header_count: u32,
        pub soname: Option<Str<P>>,
        pub(crate) soname_hash: u32,
        /// Set if it was found by searching for the name of its file, to which it then answers.
        pub(crate) file_name_hash: u32,
        pub(crate) search_path: Option<Str<P>>,
        /// Whose DT_RPATH it inherits.
        pub loaded_by: Option<Object<P>>,
        pub(crate) device: u32,
        pub(crate) inode_low: u32,
        pub(crate) inode_high: u32,

        /// On the heap: the names of its DT_AUXILIARY, DT_FILTER and DT_NEEDED entries, in that order, each replaced
        /// by its object when that is found.
        pub(crate) needed_list: u32,
        pub(crate) needed_count: u32,
        pub(crate) filtee_count: u32,
        /// On the heap, once it has been opened: itself and all it needs, breadth first.
        pub(crate) scope_list: u32,
        pub(crate) scope_count: u32,
        /// The object whose dlopen loaded it, while that is loaded.
        pub(crate) group: Option<Object<P>>,
        /// The unloadable objects that it has taken symbols from.
        pub(crate) bindings: Option<Binding<P>>,
        /// Bindings that could not be listed. These are words of their own, since a signal handler sets them.
        pub(crate) holds_unlisted: bool,
        pub(crate) is_held_unlisted: bool,
        /// Its `thread_local` destructors that are still to run, in any thread.
        pub(crate) thread_destructors: u32,
        /// The buckets of its canonical descriptors, on the heap.
        pub(crate) descriptors: u32,
        pub(crate) serial: u32,
        pub open_count: u32,
        /// `dl_iterate_phdr` callbacks that are looking at it.
        pub(crate) pins: u32,

        /// Scratch for walks, so that they need neither recursion nor memory.
        pub(crate) stamp: u32,
        pub(crate) walk_link: Option<Object<P>>,
        pub(crate) walk_cursor: u32,
        pub(crate) next_sorted: Option<Object<P>>,
        pub(crate) next_presorted: Option<Object<P>>,
    }
}

impl<P: Platform> Object<P> {
    #[inline(always)]
    pub fn is(self, any: State) -> bool {
        self.state().intersects(any)
    }

    #[inline(always)]
    pub(crate) fn mark(self, state: State) {
        self.set_state(self.state() | state);
    }

    #[inline(always)]
    pub(crate) fn unmark(self, state: State) {
        self.set_state(self.state().difference(state));
    }

    /// Its direct dependencies; `None` for one that a failing start did not find.
    #[inline(always)]
    pub fn needed(self) -> Array<P, Option<Object<P>>> {
        Array::at(self.platform, self.needed_list(), self.needed_count())
    }

    /// Those of [`Object::needed`] that come before it in every scope. It stands in itself for an auxiliary one that
    /// is absent.
    #[inline(always)]
    pub fn filtees(self) -> Array<P, Option<Object<P>>> {
        Array::at(self.platform, self.needed_list(), self.filtee_count())
    }

    #[inline(always)]
    pub(crate) fn scope(self) -> Array<P, Object<P>> {
        Array::at(self.platform, self.scope_list(), self.scope_count())
    }

    /// This object and those loaded after it.
    #[inline(always)]
    pub(crate) fn and_later(self) -> impl Iterator<Item = Object<P>> {
        let mut previous: Option<Self> = None;
        core::iter::from_fn(
            #[inline(always)]
            move || {
                previous = Some(match previous {
                    None => self,
                    Some(object) => object.next()?,
                });
                previous
            },
        )
    }

    /// Zeroed memory, with this object named if there is none.
    #[inline(never)]
    pub(crate) fn allocate(self, size: u32) -> Result<core::num::NonZeroU32> {
        self.linker().allocate(size, self.path())
    }

    #[inline(never)]
    pub(crate) fn free(self, address: u32, size: u32) {
        self.linker().heap().free(address, size);
    }
}

impl<P: Platform> Linker<P> {
    /// Zeroed memory, with `file` named if there is none.
    #[inline(never)]
    pub(crate) fn allocate(self, size: u32, file: Str<P>) -> Result<core::num::NonZeroU32> {
        let address = self.heap().take(size, 8, 0).ok_or_else(|| self.fail(file, Text::NoMemory, size, 0))?;
        self.platform.clear(address.get(), size);
        Ok(address)
    }

    /// Copies a string of `length` bytes from RAM to the heap.
    #[inline(never)]
    pub(crate) fn duplicate(self, text: Str<P>, length: u32) -> Option<Str<P>> {
        let address = self.heap().take(length + 1, 8, 0)?.get();
        self.platform.copy(address, text.address(), length + 1);
        Some(Str::at(self.platform, address))
    }

    #[inline(never)]
    pub(crate) fn free_string(self, text: Str<P>) {
        self.heap().free(text.address(), text.len() + 1);
    }
}
