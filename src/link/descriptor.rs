//! Canonical descriptors: one for each function whose address is taken, owned by the object that defines it.

use core::num::NonZeroU32;

use crate::abi::Descriptor;
use crate::support::{Array, Cell, chain, record};
use crate::{Linker, Object, Platform, Result};

record! {
    /// Begins as a [`Descriptor`].
    pub struct Canonical {
        entry: u32,
        got: u32,
        next: Option<Canonical<P>>,
        /// The linker's serial number when it was made, so that a failed dlopen can take its own back.
        serial: u32,
    }
}

type Link<P> = Cell<P, Option<Canonical<P>>>;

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

    /// The address of the canonical descriptor for code of this object.
    #[inline(never)]
    pub(crate) fn descriptor(self, entry: u32) -> Result<NonZeroU32> {
        if self.descriptors() != 0 {
            let bucket = self.descriptor_bucket(entry % self.descriptor_bucket_count());
            if let Some(known) = chain(bucket, Canonical::next_cell).find(|known| known.entry() == entry) {
                return Ok(P::non_null(known.address()));
            }
        }
        self.add_descriptor(entry)
    }

    #[inline(never)]
    fn add_descriptor(self, entry: u32) -> Result<NonZeroU32> {
        let count = self.descriptor_bucket_count();
        if self.descriptors() == 0 {
            self.set_descriptors(self.allocate(count.get() * 4)?.get());
        }
        let bucket = self.descriptor_bucket(entry % count);
        let address = self.allocate(Canonical::<P>::SIZE)?;
        let made = Canonical::at(self.platform, address.get());
        made.set_entry(entry);
        made.set_got(self.got());
        made.set_serial(self.linker().serial());
        made.set_next(bucket.get());
        bucket.set(Some(made));
        Ok(address)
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
    #[inline(always)]
    pub(crate) fn routine_descriptor(self, entry: u32) -> Result<u32> {
        self.loader().descriptor(entry).map(NonZeroU32::get)
    }
}
