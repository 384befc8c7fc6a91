//! Making and freeing an object's block, and the facts about it that every layer asks for.

use bitflags::bitflags;

use super::life::Life;
use super::linker::Mode;
use super::locks::Held;
use crate::elf::Elf;
use crate::handles::{Linker, Object, Str};
use crate::layout;
use crate::platform::Platform;
use crate::support::{fields, flags_word};

bitflags! {
    /// Once an object has one of these, it keeps it.
    #[derive(Clone, Copy, PartialEq, Eq)]
    pub struct Traits: u32 {
        /// Present at start: never unloaded, and safe to read without the lock.
        const PERMANENT = 1;
        const NO_DELETE = 1 << 1;
        /// Defines dl functions, which the loader's replace.
        const LIBC = 1 << 2;
        /// One version of a hot-reloaded library: no name or file leads to it.
        const PRIVATE = 1 << 3;
    }
}
flags_word!(Traits);

fields! {
    Object in object::TRAITS {
        pub(crate) traits: Traits,
        /// No two objects of a process ever have the same.
        pub(crate) serial: u32,
    }
}

impl<P: Platform> Linker<P> {
    pub(crate) fn new_object(self, held: Held, path: Str<P>) -> Option<Object<P>> {
        let object = Object::new(self.platform, self.take_zeroed(held, Object::<P>::SIZE)?.get());
        self.set_serial(self.serial().wrapping_add(1));
        object.set_serial(self.serial());
        object.introduce(path, self.log());
        if !self.is(Mode::RUNNING) {
            object.set_traits(Traits::PERMANENT);
            object.step_to(held, Life::Ready);
        }
        Some(object)
    }
}

impl<P: Platform> Object<P> {
    pub const SIZE: u32 = layout::object::SIZE;

    pub(crate) fn linker(self) -> Linker<P> {
        Linker::new(self.platform, self.log().place() - layout::linker::LOG.offset)
    }

    pub(crate) fn elf(self) -> Elf<P> {
        Elf::of(self)
    }

    pub(crate) fn has(self, any: Traits) -> bool {
        self.traits().intersects(any)
    }

    pub(crate) fn is_permanent(self) -> bool {
        self.has(Traits::PERMANENT)
    }

    pub(crate) fn acquire(self, _: Held, traits: Traits) {
        self.set_traits(self.traits() | traits);
    }

    /// Whether a request for a library may be answered with this object.
    pub(crate) fn is_shareable(self) -> bool {
        !self.has(Traits::PRIVATE) && !self.has_reached(Life::Closed)
    }

    /// The last step of a release. Its path must be on the heap.
    pub(crate) fn free_block(self, held: Held) {
        self.linker().free_string(held, self.path());
        self.free(held, self.place(), Self::SIZE);
    }
}
