//! Code in RAM on a chip with two buses, as the ESP32-S3 is.
//!
//! RAM is written on the data bus and fetched on the instruction bus, each behind a cache that the kernel never
//! flushes. For an executable mapping the kernel returns the instruction-bus address, but no later call knows the
//! mapping by it. How far apart the two lie is the firmware's choice, and nothing tells us.

use crate::addr::{Addr, PAGE, Ram};
use crate::handles::Linker;
use crate::platform::{Platform, SysResult};
use crate::support::{fields, give_back, part};

/// The ESP32-S3's two windows on external memory. One page table serves both, so what one shows, the other does too.
const DATA_BUS: Addr = Addr::new(0x3c00_0000);
const INSTRUCTION_BUS: Addr = Addr::new(0x4200_0000);
const BUS_SIZE: u32 = 32 << 20;
/// The chip maps external memory in blocks of this size. So the distance is a multiple of it, and a block exists
/// as a whole if any page of it does.
const BLOCK: u32 = 64 << 10;
/// All RAM lies in a window of this size around the stack.
const WINDOW: u32 = 64 << 20;

part! { pub struct Buses(linker: Linker); }

fields! {
    Buses in linker::BUSES {
        is_known: bool,
        /// See [`Buses::code_distance`]; 0 until that is known.
        pub distance: u32,
        stack: Ram,
        /// RAM in another block than the stack's, if the process has had any.
        other_ram: Ram,
    }
}

/// A mapping as the kernel returned it.
#[derive(Clone, Copy)]
struct Witness {
    address: Addr,
    size: u32,
}

/// Where RAM that is run at `start` is written.
#[inline(always)]
pub fn data_side(start: Addr, distance: u32) -> Ram {
    Ram::vouch((start - distance).get())
}

/// Only for the ESP32-S3: how far below `start` the data bus shows the same bytes; 0 if it is there already.
/// `distance` is that of code in RAM, or else 0.
#[inline(always)]
pub fn data_bus_shift(start: Addr, distance: u32) -> u32 {
    if distance == 0 && start.is_within(INSTRUCTION_BUS, BUS_SIZE) {
        INSTRUCTION_BUS - DATA_BUS
    } else {
        distance
    }
}

impl<P: Platform> Buses<P> {
    #[inline(always)]
    pub fn prepare(self, stack: Ram) {
        self.set_stack(stack);
        self.set_other_ram(self.place());
    }

    /// Tells of RAM that the process has. Its block goes on existing when it is given back.
    #[inline(always)]
    pub fn note_ram(self, place: Ram) {
        if are_apart(place, self.stack()) {
            self.set_other_ram(place);
        }
    }

    /// Whether RAM and running code are in that chip's two windows. No other Xtensa chip has both there.
    #[inline(never)]
    pub fn are_those_of_esp32s3(self, text: Addr) -> bool {
        Addr::from(self.stack()).is_within(DATA_BUS, BUS_SIZE) && text.is_within(INSTRUCTION_BUS, BUS_SIZE)
    }

    /// What to add to an address in RAM to run the code there; 0 if the chip has one bus.
    #[inline(never)]
    pub fn code_distance(self) -> SysResult<u32> {
        if !self.is_known() {
            let probe = self.map_probe(PAGE)?;
            self.measure_distance(probe);
            give_back(self.platform, probe.address - self.distance(), PAGE);
        }
        Ok(self.distance())
    }

    /// Makes code that the kernel has just mapped safe to read and to run. Returns the address by which the kernel
    /// knows the mapping.
    #[inline(never)]
    pub fn receive_code(self, address: Addr, size: u32) -> Addr {
        let (mapping, has_one_bus) = (Witness { address, size }, self.is_known() && self.distance() == 0);
        if has_one_bus || !address.is_aligned(PAGE) || self.is_known_at(mapping, 0) {
            return address;
        }
        if self.code_distance().is_err() {
            self.measure_distance(mapping);
        }
        // The kernel also loses its record of flash that two mappings share.
        if !self.is_known_at(mapping, self.distance()) {
            return address;
        }
        let in_ram = data_side(address, self.distance());
        self.flush_caches(in_ram);
        in_ram.into()
    }

    #[inline(always)]
    fn map_probe(self, size: u32) -> SysResult<Witness> {
        Ok(Witness { address: Addr::new(self.platform.map_code_pages(size)?), size })
    }

    #[inline(always)]
    fn is_known_at(self, witness: Witness, distance: u32) -> bool {
        self.platform.has_mapping((witness.address - distance).get(), witness.size)
    }

    /// Finds the distance at which the kernel knows `first` and one more mapping. Round distances are tried first.
    #[cold]
    #[inline(never)]
    fn measure_distance(self, first: Witness) {
        if self.is_known_at(first, 0) {
            return self.set_is_known(true);
        }
        // Any page of ours could be taken for the first, but hardly another for this one as well.
        let second = self.map_probe(3 * PAGE).unwrap_or(first);
        let lowest = Addr::from(self.stack()) - WINDOW / 2;
        let distance_for = |attempt: u32| {
            let residue = attempt.reverse_bits() >> WINDOW.leading_zeros() >> 1;
            first.address - (lowest + (first.address - residue - lowest) % WINDOW)
        };
        let mut distances = (0..WINDOW / BLOCK).map(distance_for);
        if let Some(distance) = distances
            .find(|distance| self.is_known_at(first, *distance) && self.is_known_at(second, *distance))
        {
            self.set_distance(distance);
            self.set_is_known(true);
        }
        if second.address != first.address {
            give_back(self.platform, second.address - self.distance(), second.size);
        }
    }

    /// Evicts every line of both caches, so that the code at `in_ram` is written back and then fetched anew.
    ///
    /// The cache controller has registers for this, but the firmware on the other core uses them too. Loads from
    /// blocks that we have had a page in can harm nothing. Two blocks are twice the largest data cache, and one is
    /// twice the largest instruction cache.
    #[inline(never)]
    pub fn flush_caches(self, in_ram: Ram) {
        let other = if are_apart(in_ram, self.stack()) { self.stack() } else { self.other_ram() };
        let sweep = |address: Ram| self.platform.sweep(address.align_down(BLOCK).get(), BLOCK);
        sweep(in_ram);
        sweep(other);
        sweep(in_ram + self.distance());
    }
}

/// Whether they are in different blocks.
#[inline(always)]
fn are_apart(one: Ram, other: Ram) -> bool {
    one.get() ^ other.get() >= BLOCK
}
