//! Canonical descriptors: one for each function whose address is taken, owned by the object that defines it.
//!
//! Where that object binds to its own function at link time, the linker has made a descriptor, and the object's own
//! pointers already lead there. That one is then the canonical one, and the record here only remembers where it is.

use core::num::NonZeroU32;

use crate::abi::Descriptor;
use crate::elf::Symbol;
use crate::elf::constants::STV_PROTECTED;
use crate::support::{Array, Cell, chain, record};
use crate::{Linker, Object, Platform, Result, State};

record! {
    /// Begins as a [`Descriptor`].
    pub struct Canonical {
        entry: u32,
        /// Or the address of the linker's descriptor, plus 1.
        got: u32,
        next: Option<Canonical<P>>,
        /// The linker's serial number when it was made, so that a failed dlopen can take its own back.
        serial: u32,
    }
}

type Link<P> = Cell<P, Option<Canonical<P>>>;

impl<P: Platform> Canonical<P> {
    #[inline(always)]
    fn pointer(self) -> NonZeroU32 {
        P::non_null(if self.got() & 1 == 0 { self.address() } else { self.got() - 1 })
    }
}

impl<P: Platform> Symbol<P> {
    /// Whether the linker may have made a descriptor for it. The loader takes none of its own addresses that way.
    #[inline(never)]
    pub(super) fn is_bound_by_linker(self) -> bool {
        let (object, linker) = (self.object, self.object.linker());
        self.attributes().visibility() == STV_PROTECTED
            || object == linker.program()
            || (object.is(State::SYMBOLIC) && object != linker.loader())
    }

    /// The canonical descriptor of this function, with `addend` added to its address.
    #[inline(always)]
    pub(crate) fn descriptor(self, addend: u32) -> Result<NonZeroU32> {
        let entry = self.address().wrapping_add(addend);
        self.object
            .known_descriptor(entry)
            .map_or_else(|| self.object.add_descriptor(entry, self.is_bound_by_linker()), Ok)
    }
}

impl<P: Platform> Object<P> {
    /// One bucket to every 16 or so symbols, of which few ever need a descriptor.
    #[inline(always)]
    fn descriptor_bucket_count(self) -> NonZeroU32 {
        NonZeroU32::MIN | (self.bucket_count() >> 3 | 2)
    }

    #[inline(always)]
    fn descriptor_bucket(self, index: u32) -> Link<P> {
        Array::at(self.platform, self.descriptors(), 0).cell(index)
    }

    #[inline(never)]
    fn known_descriptor(self, entry: u32) -> Option<NonZeroU32> {
        if self.descriptors() == 0 {
            return None;
        }
        let bucket = self.descriptor_bucket(entry % self.descriptor_bucket_count());
        chain(bucket, Canonical::next_cell).find(|known| known.entry() == entry).map(Canonical::pointer)
    }

    /// Nothing says where the linker's descriptors are, but they lie with the GOT, and have been relocated.
    #[inline(never)]
    fn linkers_descriptor(self, entry: u32) -> Option<u32> {
        let data = self.segment_holding(self.got())?;
        let (mut address, end) = ((data.start() + 3) & !3, data.start() + data.stored());
        while address + Descriptor::<P>::SIZE <= end {
            if self.platform.load(address) == entry && self.platform.load(address + 4) == self.got() {
                return Some(address);
            }
            address += 4;
        }
        None
    }

    #[inline(never)]
    fn add_descriptor(self, entry: u32, is_bound_by_linker: bool) -> Result<NonZeroU32> {
        let count = self.descriptor_bucket_count();
        if self.descriptors() == 0 {
            self.set_descriptors(self.allocate(count.get() * 4)?.get());
        }
        let bucket = self.descriptor_bucket(entry % count);
        let made = Canonical::at(self.platform, self.allocate(Canonical::<P>::SIZE)?.get());
        let linkers = if is_bound_by_linker { self.linkers_descriptor(entry) } else { None };
        made.set_entry(entry);
        made.set_got(linkers.map_or(self.got(), |address| address + 1));
        made.set_serial(self.linker().serial());
        made.set_next(bucket.get());
        bucket.set(Some(made));
        Ok(made.pointer())
    }

    /// Frees the descriptors made since the object with this serial number was loaded.
    #[inline(never)]
    pub(crate) fn free_descriptors(self, since: u32) {
        if self.descriptors() == 0 {
            return;
        }
        let (count, mut remaining) = (self.descriptor_bucket_count().get(), false);
        for index in 0..count {
            let bucket = self.descriptor_bucket(index);
            while let Some(newest) = bucket.get().filter(|newest| newest.serial() >= since) {
                bucket.set(newest.next());
                self.free(newest.address(), Canonical::<P>::SIZE);
            }
            remaining |= bucket.get().is_some();
        }
        if !remaining {
            self.free(self.descriptors(), count * 4);
            self.set_descriptors(0);
        }
    }

    /// The code that `address` stands for, if it is that of a descriptor for one of this object's functions.
    #[inline(never)]
    pub(crate) fn described_by(self, address: u32) -> Option<NonZeroU32> {
        let descriptor = Descriptor::at(self.platform, NonZeroU32::new(address)?.get());
        let is_descriptor = match self.segment_holding(address) {
            // The linker makes its own for functions that bind locally.
            Some(segment) => {
                address & 3 == 0
                    && self.writable(segment.link_address_of(address), Descriptor::<P>::SIZE).is_some()
                    && descriptor.got() == self.got()
                    && self.has_code_at(descriptor.entry())
            }
            None if self.descriptors() == 0 => false,
            None => (0..self.descriptor_bucket_count().get()).any(|index| {
                chain(self.descriptor_bucket(index), Canonical::next_cell)
                    .any(|known| known.address() == address)
            }),
        };
        if is_descriptor { NonZeroU32::new(descriptor.entry()) } else { None }
    }
}

impl<P: Platform> Linker<P> {
    /// A function pointer to code of the loader.
    #[inline(never)]
    pub(crate) fn routine_descriptor(self, entry: u32) -> Result<u32> {
        let loader = self.loader();
        loader
            .known_descriptor(entry)
            .map_or_else(|| loader.add_descriptor(entry, false), Ok)
            .map(NonZeroU32::get)
    }
}
