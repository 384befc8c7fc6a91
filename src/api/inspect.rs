//! What a host tool may ask of a linked process. The loader itself uses none of this.

use bitflags::bitflags;

use super::abi::Exports;
use crate::addr::Ram;
use crate::arch::xtensa::descriptor::Descriptor;
use crate::arch::xtensa::relocation::Numbering;
use crate::diagnostics::Result;
use crate::dl::Uses;
use crate::elf::segment::Segment;
use crate::elf::{Flags, Query, Symbol};
use crate::handles::{Linker, Object, Str};
use crate::layout;
use crate::libc::uclibc::Libc;
use crate::link::{Links, Marks};
use crate::load::{Backing, Image, Owns};
use crate::memory::ToWord;
use crate::plan::format::Answer;
use crate::platform::Platform;
use crate::process::{Life, Traits};
use crate::reload::Module;
use crate::support::Array;
use crate::tls::Block;

bitflags! {
    /// A summary of what each module knows of an object.
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct State: u32 {
        /// Present at start, and never unloaded.
        const PERMANENT = 1;
        const GLOBAL = 1 << 1;
        /// Its load has succeeded, and other threads may see it.
        const READY = 1 << 2;
        /// Its initialisers have been started.
        const INITIALISED = 1 << 3;
        /// Its finalisers have been started.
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
    }
}

macro_rules! addressable {
    ($($name:ident),*) => { $(
        impl<P: Platform> $name<P> {
            pub fn at(platform: P, address: u32) -> Self {
                Self::new(platform, Ram::vouch(address))
            }

            pub fn address(self) -> u32 {
                self.to_word()
            }
        }
    )* };
}
addressable!(Linker, Object, Segment, Module, Descriptor, Exports);

/// Declares methods that each return one of the owner's values.
macro_rules! getters {
    ($name:ident as $this:ident { $($(#[$meta:meta])* $getter:ident -> $kind:ty = $value:expr;)* }) => {
        impl<P: Platform> $name<P> { $(
            $(#[$meta])*
            pub fn $getter(self) -> $kind {
                let $this = self;
                $value
            }
        )* }
    };
}

getters! {
    Object as object {
        load_map -> u32 = Image::of(object).load_map().to_word();
        got -> u32 = Image::of(object).got().get();
        dynamic -> u32 = object.elf().dynamic().get();
        /// Where the first segment is.
        base -> u32 = object.elf().base().get();
        headers -> u32 = Image::of(object).headers().get();
        header_count -> u32 = Image::of(object).header_count();
        soname -> Option<Str<P>> = object.elf().soname();
        /// Its DT_RUNPATH, or else its DT_RPATH.
        search_path -> Option<Str<P>> = object.elf().search_path();
        /// Whose DT_RPATH it inherits.
        loaded_by -> Option<Object<P>> = Image::of(object).loaded_by();
        /// Its direct dependencies; `None` for one that a failing start did not find.
        needed -> Array<P, Option<Object<P>>> = Image::of(object).needed();
        /// Those of them that come before it in every scope. It stands in itself for an absent auxiliary one.
        filtees -> Array<P, Option<Object<P>>> = Image::of(object).filtees();
        segments -> impl Iterator<Item = Segment<P>> = object.elf().segments();
        tls_image -> u32 = object.elf().tls_image().get();
        tls_image_size -> u32 = object.elf().tls_image_size();
        /// 0 without TLS.
        tls_size -> u32 = object.elf().tls_size();
        tls_alignment -> u32 = object.elf().tls_alignment();
        /// Its index in each thread's slots, if it was opened after start.
        tls_slot -> u32 = Block::of(object).slot();
        /// From the thread pointer; 0 if its blocks are on the heap.
        tls_offset -> u32 = Block::of(object).offset();
        /// From 1; 0 without TLS.
        tls_module -> u32 = Block::of(object).module();
        /// The hash of the file name that it answers to, or 0.
        file_name_hash -> u32 = Image::of(object).file_name_hash();
        /// Whether its calls wait until they are made, in a start without a plan.
        defers_calls -> bool = object != object.linker().program() && Links::of(object).is_worth_deferring();
        open_count -> u32 = Uses::of(object).open_count();
        handle -> u32 = Uses::of(object).handle();
    }
}

getters! {
    Segment as segment {
        /// Where it is at run time; 0 until it is mapped.
        start -> u32 = segment.run_at().get();
        link_address -> u32 = segment.linked_at().get();
        offset -> u32 = segment.stored_at().get();
        /// The file mapping that starts with this segment, if the loader made one.
        mapping -> u32 = Backing::of(segment).mapping().get();
        mapping_size -> u32 = Backing::of(segment).mapping_size();
        is_on_heap -> bool = Backing::of(segment).is_on_heap();
    }
}

getters! {
    Symbol as symbol {
        /// Where it is at run time. Symbol 0 is at 0.
        address -> u32 = symbol.run_at().get();
    }
}

getters! {
    Descriptor as descriptor {
        entry -> u32 = descriptor.code().get();
        got -> u32 = descriptor.data().get();
    }
}

getters! {
    Linker as linker {
        exports -> Exports<P> = Exports::new(linker.platform, linker.place() - layout::exports::SIZE);
        /// Whether libc makes threads without thread-local storage, as LinuxThreads does.
        has_linux_threads -> bool = linker.locked(|guard| Libc::of(linker).has_linux_threads(guard.held()));
    }
}

impl<P: Platform> Object<P> {
    /// This object's definition of a name.
    pub fn find(self, query: &mut Query<P>) -> Option<Symbol<P>> {
        self.elf().find(query)
    }

    /// The definition that a reference from this object means.
    pub fn look_up(self, query: &mut Query<P>) -> Option<Symbol<P>> {
        self.linker().locked(|guard| Links::of(self).look_up(guard.held(), query))
    }

    /// The ABI's number for one of its types of relocation.
    pub fn kind_of(self, kind: u32) -> u32 {
        Links::of(self).numbering().standard(kind)
    }

    /// Whether a relocation against one of its symbols needs a lookup.
    pub fn looks_up(self, index: u32) -> bool {
        self.elf().symbol_if_any(index).is_some_and(|symbol| !symbol.attributes().binds_locally())
    }

    /// The definition that a relocation against one of its symbols takes; `None` if there is none.
    pub fn definition_of(self, index: u32) -> Result<Option<Symbol<P>>> {
        let reference = self.elf().symbol(index)?;
        self.linker().locked(|guard| Links::of(self).resolve(guard.held(), reference, Answer::NONE))
    }

    pub fn is(self, any: State) -> bool {
        self.state().intersects(any)
    }

    pub fn state(self) -> State {
        let (elf, links, owns) = (self.elf(), Links::of(self), Image::of(self).owns());
        let facts = [
            (State::PERMANENT, self.is_permanent()),
            (State::GLOBAL, self.is_global()),
            (State::READY, self.has_reached(Life::Ready)),
            (State::INITIALISED, self.has_reached(Life::Initialising)),
            (State::CONSTRUCTED, self.has_reached(Life::Running)),
            (State::FINALISED, self.has_reached(Life::Finalising)),
            (State::CLOSED, self.has_reached(Life::Closed)),
            (State::NO_DELETE, self.has(Traits::NO_DELETE)),
            (State::LIBC, self.has(Traits::LIBC)),
            (State::PRIVATE, self.has(Traits::PRIVATE)),
            (State::SYMBOLIC, elf.is(Flags::SYMBOLIC)),
            (State::BIND_NOW, elf.is(Flags::BIND_NOW)),
            (State::EXECUTABLE, elf.is(Flags::EXECUTABLE)),
            (State::RUN_PATH, elf.is(Flags::RUN_PATH)),
            (State::OWNS_STRINGS, owns.contains(Owns::STRINGS)),
            (State::OWNS_HEADERS, owns.contains(Owns::HEADERS)),
            (State::IN_USE, links.is(Marks::IN_USE)),
            (State::DEEP_BIND, links.is(Marks::DEEP_BIND)),
            (State::FIXED_UP, links.is(Marks::FIXED_UP)),
            (State::OLD_NUMBERS, links.numbering() == Numbering::OLD),
            (State::NEW_NUMBERS, links.numbering() == Numbering::NEW),
        ];
        facts.into_iter().filter(|(_, is_so)| *is_so).map(|(flag, _)| flag).collect()
    }
}
