//! Canonical descriptors: one for each function whose address is taken, owned by the object that defines it.
//!
//! Where that object binds to its own function at link time, the linker has made a descriptor, and the object's own
//! pointers already lead there. That one is then the canonical one, and the record here only remembers where it is.

use core::num::NonZeroU32;

use super::links::Links;
use crate::addr::{Addr, FuncPtr, NonNull, Ram};
use crate::arch::xtensa::descriptor::{Callee, Descriptor};
use crate::diagnostics::Result;
use crate::elf::constants::STV_PROTECTED;
use crate::elf::{Flags, Symbol};
use crate::handles::Linker;
use crate::memory::Memory;
use crate::platform::{Platform, Routine};
use crate::process::Held;
use crate::support::{Cell, chain, record};

record! {
    /// Begins as a [`Descriptor`].
    pub struct Canonical {
        code: Addr,
        /// Or the linker's descriptor, plus 1.
        got: Ram,
        next: Option<Canonical<P>>,
        /// The linker's serial number when it was made, so that a failed dlopen can take its own back.
        serial: u32,
    }
}

impl<P: Platform> Canonical<P> {
    fn pointer(self) -> NonNull<FuncPtr> {
        let place = if self.got().is_aligned(2) { self.place() } else { self.got() - 1 };
        P::known(Descriptor::new(self.platform, place).pointer())
    }
}

/// Whether the linker may have made a descriptor for a function. The loader takes none of its own addresses that way.
pub(super) fn is_bound_by_linker<P: Platform>(function: Symbol<P>) -> bool {
    let (object, linker) = (function.object, function.object.linker());
    function.attributes().visibility() == STV_PROTECTED
        || object == linker.program()
        || (object.elf().is(Flags::SYMBOLIC) && object != linker.loader())
}

/// The one pointer to a function, with `addend` added to its address.
pub fn pointer_to<P: Platform>(held: Held, function: Symbol<P>, addend: u32) -> Result<NonNull<FuncPtr>> {
    let (links, code) = (Links::of(function.object), function.run_at() + addend);
    links
        .known_descriptor(code)
        .map_or_else(|| links.add_descriptor(held, code, is_bound_by_linker(function)), Ok)
}

/// A pointer to code of the loader.
pub fn pointer_to_own<P: Platform>(linker: Linker<P>, held: Held, code: Addr) -> Result<NonNull<FuncPtr>> {
    let loader = Links::of(linker.loader());
    loader.known_descriptor(code).map_or_else(|| loader.add_descriptor(held, code, false), Ok)
}

pub fn pointer_to_routine<P: Platform>(linker: Linker<P>, held: Held, routine: Routine) -> Result<FuncPtr> {
    Ok(pointer_to_own(linker, held, Addr::new(linker.platform.routine(routine)))?.get())
}

impl<P: Platform> Links<P> {
    /// One bucket to every 16 or so symbols, of which few ever need a descriptor.
    fn bucket_count(self) -> NonZeroU32 {
        NonZeroU32::MIN | (self.elf().bucket_count() >> 3 | 2)
    }

    fn bucket(self, index: u32) -> Cell<P, Option<Canonical<P>>> {
        Cell::at(self.platform, self.descriptors() + index * 4)
    }

    #[inline(always)] // A call would slow `dlsym`.
    fn known_descriptor(self, code: Addr) -> Option<NonNull<FuncPtr>> {
        if self.descriptors().is_null() {
            return None;
        }
        let bucket = self.bucket(code.get() % self.bucket_count());
        chain(bucket, Canonical::next_cell).find(|known| known.code() == code).map(Canonical::pointer)
    }

    /// Nothing says where the linker's descriptors are, but they lie with the GOT, and have been relocated.
    fn linkers_descriptor(self, code: Addr) -> Option<Descriptor<P>> {
        let segment = self.elf().segment_holding(self.got().into())?;
        let (mut place, end) = (segment.data().align_up(4), segment.data() + segment.stored());
        while place + Descriptor::<P>::SIZE <= end {
            let descriptor = Descriptor::new(self.platform, place);
            if descriptor.code() == code && descriptor.data() == self.got() {
                return Some(descriptor);
            }
            place += 4;
        }
        None
    }

    fn add_descriptor(self, held: Held, code: Addr, is_bound_by_linker: bool) -> Result<NonNull<FuncPtr>> {
        let count = self.bucket_count();
        if self.descriptors().is_null() {
            self.set_descriptors(self.object.allocate(held, count.get() * 4)?.get());
        }
        let bucket = self.bucket(code.get() % count);
        let made = Canonical::new(self.platform, self.object.allocate(held, Canonical::<P>::SIZE)?.get());
        let linkers = if is_bound_by_linker { self.linkers_descriptor(code) } else { None };
        made.set_code(code);
        made.set_got(linkers.map_or(self.got(), |descriptor| descriptor.place() + 1));
        made.set_serial(self.object.linker().serial());
        made.set_next(bucket.get());
        bucket.set(Some(made));
        Ok(made.pointer())
    }

    /// Frees the descriptors made since the object with this serial number was loaded.
    pub fn free_descriptors(self, held: Held, since: u32) {
        if self.descriptors().is_null() {
            return;
        }
        let (count, mut remaining) = (self.bucket_count().get(), false);
        for index in 0..count {
            let bucket = self.bucket(index);
            while let Some(newest) = bucket.get().filter(|newest| newest.serial() >= since) {
                bucket.set(newest.next());
                self.object.free(held, newest.place(), Canonical::<P>::SIZE);
            }
            remaining |= bucket.get().is_some();
        }
        if !remaining {
            let buckets = self.descriptors();
            self.set_descriptors(Ram::NULL);
            self.object.free(held, buckets, count * 4);
        }
    }

    /// What `address` stands for, if it is a pointer to one of this object's functions.
    pub fn described_by(self, _: Held, address: Addr) -> Option<Callee> {
        // The linker makes its own for functions that bind locally.
        if let Some(place) = self.elf().writable_words(address, Descriptor::<P>::SIZE) {
            let descriptor = Descriptor::new(self.platform, place.get());
            let is_sound = descriptor.data() == self.got() && self.elf().has_code_at(descriptor.code());
            return is_sound.then(|| descriptor.callee());
        } else if self.descriptors().is_null() {
            return None;
        }
        let is_there = |known: &Canonical<P>| address == known.place().into();
        let known = (0..self.bucket_count().get())
            .find_map(|index| chain(self.bucket(index), Canonical::next_cell).find(is_there))?;
        Callee::new(known.code(), self.got())
    }
}
