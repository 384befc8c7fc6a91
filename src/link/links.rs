//! What linking keeps for an object.

use bitflags::bitflags;

use crate::addr::Ram;
use crate::arch::xtensa::relocation::Numbering;
use crate::elf::{Elf, Flags};
use crate::handles::Object;
use crate::load::Image;
use crate::platform::Platform;
use crate::support::{Array, fields, flags_word, part, record};

bitflags! {
    #[derive(Clone, Copy)]
    pub struct Marks: u32 {
        const DEEP_BIND = 1;
        const RELOCATED = 1 << 1;
        /// Has function pointers to an object that was not relocated yet.
        const AWAITS_POINTERS = 1 << 2;
        /// An ET_EXEC whose .rofixup the loader has applied.
        const FIXED_UP = 1 << 3;
        /// Reachable from an open object, as of the last marking.
        const IN_USE = 1 << 4;
    }
}
flags_word!(Marks);

record! {
    /// One object's hold on another that it has taken a symbol from.
    pub struct Binding {
        pub(super) next: Option<Binding<P>>,
        pub(super) definer: Object<P>,
    }
}

part! { pub struct Links(object: Object); }

fields! {
    Links in object::LINKS {
        marks: Marks,
        pub numbering: Numbering,
        /// On the heap, once it has been opened: itself and all it needs, breadth first.
        pub(super) scope_list: Ram,
        pub scope_count: u32,
        /// The object whose dlopen loaded it, while that is loaded.
        pub group: Option<Object<P>>,
        /// The unloadable objects that it has taken symbols from.
        pub(super) bindings: Option<Binding<P>>,
        /// Bindings that could not be listed. These are words of their own, since a signal handler sets them.
        pub(super) holds_unlisted: bool,
        pub(super) is_held_unlisted: bool,
        /// The buckets of its canonical descriptors, on the heap.
        pub(super) descriptors: Ram,
    }
}

impl<P: Platform> Links<P> {
    pub fn is(self, any: Marks) -> bool {
        self.marks().intersects(any)
    }

    pub(super) fn mark(self, marks: Marks) {
        self.set_marks(self.marks() | marks);
    }

    pub(super) fn unmark(self, marks: Marks) {
        self.set_marks(self.marks().difference(marks));
    }

    pub(super) fn elf(self) -> Elf<P> {
        self.object.elf()
    }

    pub(super) fn got(self) -> Ram {
        Image::of(self.object).got()
    }

    /// Whether its own start-up code has yet to relocate it.
    pub(super) fn awaits_fixups(self) -> bool {
        self.elf().is(Flags::EXECUTABLE) && !self.is(Marks::FIXED_UP)
    }

    pub fn scope(self) -> Array<P, Object<P>> {
        Array::at(self.platform, self.scope_list(), self.scope_count())
    }
}
