//! Code in RAM on a chip with two buses, as the ESP32-S3 is.
//!
//! RAM is written on the data bus and fetched on the instruction bus, each behind a cache that the kernel never
//! flushes. For an executable mapping the kernel returns the instruction-bus address, but no later call knows the
//! mapping by it. How far apart the two lie is the firmware's choice, and nothing tells us.

use crate::linker::Mode;
use crate::platform::{PAGE, SysResult};
use crate::support::give_back;
use crate::{Linker, Object, Platform};

/// The chip maps external memory in blocks of this size. So the distance is a multiple of it, and a block exists
/// as a whole if any page of it does.
const BLOCK: u32 = 64 << 10;
/// All RAM lies in a window of this size around the stack.
const WINDOW: u32 = 64 << 20;

/// A mapping as the kernel returned it.
#[derive(Clone, Copy)]
struct Witness {
    address: u32,
    size: u32,
}

impl<P: Platform> Linker<P> {
    /// What to add to an address in RAM to run the code there; 0 if the chip has one bus.
    #[inline(never)]
    pub(crate) fn code_distance(self) -> SysResult<u32> {
        if !self.is(Mode::BUSES_KNOWN) {
            let probe = Witness { address: self.platform.map_code_pages(PAGE)?, size: PAGE };
            self.measure_distance(probe);
            give_back(self.platform, probe.address.wrapping_sub(self.bus_distance()), PAGE);
        }
        Ok(self.bus_distance())
    }

    /// Makes code that the kernel has just mapped safe to read and to run. Returns the address by which the kernel
    /// knows the mapping.
    #[inline(never)]
    pub(crate) fn receive_code(self, address: u32, size: u32) -> u32 {
        let has_one_bus = self.is(Mode::BUSES_KNOWN) && self.bus_distance() == 0;
        if has_one_bus || !address.is_multiple_of(PAGE) || self.platform.has_mapping(address, size) {
            return address;
        }
        if self.code_distance().is_err() {
            self.measure_distance(Witness { address, size });
        }
        // The kernel also loses its record of flash that two mappings share.
        let in_ram = address.wrapping_sub(self.bus_distance());
        if !self.platform.has_mapping(in_ram, size) {
            return address;
        }
        self.flush_caches(in_ram);
        in_ram
    }

    /// Finds the distance at which the kernel knows `first` and one more mapping. Round distances are tried first.
    #[cold]
    #[inline(never)]
    fn measure_distance(self, first: Witness) {
        let platform = self.platform;
        if platform.has_mapping(first.address, first.size) {
            return self.enter(Mode::BUSES_KNOWN);
        }
        // Any page of ours could be taken for the first, but hardly another for this one as well.
        let second =
            platform.map_code_pages(3 * PAGE).map_or(first, |address| Witness { address, size: 3 * PAGE });
        let lowest = self.stack().wrapping_sub(WINDOW / 2);
        let distance_for = |attempt: u32| {
            let residue = attempt.reverse_bits() >> WINDOW.leading_zeros() >> 1;
            let candidate =
                lowest.wrapping_add(first.address.wrapping_sub(residue).wrapping_sub(lowest) % WINDOW);
            first.address.wrapping_sub(candidate)
        };
        let is_known = |witness: Witness, distance| {
            platform.has_mapping(witness.address.wrapping_sub(distance), witness.size)
        };
        let mut distances = (0..WINDOW / BLOCK).map(distance_for);
        if let Some(distance) =
            distances.find(|distance| is_known(first, *distance) && is_known(second, *distance))
        {
            self.set_bus_distance(distance);
            self.enter(Mode::BUSES_KNOWN);
        }
        if second.address != first.address {
            give_back(platform, second.address.wrapping_sub(self.bus_distance()), second.size);
        }
    }

    /// Evicts every line of both caches, so that the code at `in_ram` is written back and then fetched anew.
    ///
    /// The cache controller has registers for this, but the firmware on the other core uses them too. Loads from
    /// blocks that we have a page in can harm nothing. Two blocks are twice the largest data cache, and one is twice
    /// the largest instruction cache.
    #[inline(never)]
    pub(crate) fn flush_caches(self, in_ram: u32) {
        let block = in_ram & !(BLOCK - 1);
        let is_elsewhere =
            |address: u32| address & !(BLOCK - 1) != block && address.abs_diff(block) < WINDOW / 4;
        let in_objects = || self.objects().map(Object::got).find(|got| is_elsewhere(*got));
        let other = Some(self.stack()).filter(|stack| is_elsewhere(*stack)).or_else(in_objects);
        self.platform.sweep(block, BLOCK);
        self.platform.sweep(other.unwrap_or(self.address()) & !(BLOCK - 1), BLOCK);
        self.platform.sweep(block.wrapping_add(self.bus_distance()), BLOCK);
    }
}
