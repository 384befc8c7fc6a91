//! Code in RAM on a chip with two buses: finding their distance, and flushing their caches.

use xtensa_fdpic_abi::buses::{self, BLOCK, Flusher, are_apart};

use crate::addr::{Addr, PAGE, Ram};
use crate::handles::Linker;
use crate::platform::{Platform, SysResult};
use crate::support::{fields, give_back, part};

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
pub fn data_side(start: Addr, distance: u32) -> Ram {
    Ram::vouch((start - distance).get())
}

impl<P: Platform> Buses<P> {
    pub fn prepare(self, stack: Ram) {
        self.set_stack(stack);
        self.set_other_ram(self.place());
    }

    /// Tells of RAM that the process has. Its block goes on existing when it is given back.
    pub fn note_ram(self, place: Ram) {
        if are_apart(place, self.stack()) {
            self.set_other_ram(place);
        }
    }

    /// Whether RAM and running code are in that chip's two windows. No other Xtensa chip has both there.
    pub fn are_those_of_esp32s3(self, text: Addr) -> bool {
        buses::is_on_data_bus(self.stack().into()) && buses::is_on_instruction_bus(text)
    }

    /// What to add to an address in RAM to run the code there; 0 if the chip has one bus.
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

    fn map_probe(self, size: u32) -> SysResult<Witness> {
        Ok(Witness { address: Addr::new(self.platform.map_code_pages(size)?), size })
    }

    /// Where the kernel cannot be asked, no distance can be measured, and the first guess stands: one bus.
    fn is_known_at(self, witness: Witness, distance: u32) -> bool {
        self.platform.knows_mapping((witness.address - distance).get(), witness.size).unwrap_or(distance == 0)
    }

    /// Finds the distance at which the kernel knows `first` and one more mapping.
    #[cold]
    fn measure_distance(self, first: Witness) {
        if self.is_known_at(first, 0) {
            return self.set_is_known(true);
        }
        // Any page of ours could be taken for the first, but hardly another for this one as well.
        let second = self.map_probe(3 * PAGE).unwrap_or(first);
        if let Some(distance) = buses::possible_distances(first.address, self.stack())
            .find(|distance| self.is_known_at(first, *distance) && self.is_known_at(second, *distance))
        {
            self.set_distance(distance);
            self.set_is_known(true);
        }
        if second.address != first.address {
            give_back(self.platform, second.address - self.distance(), second.size);
        }
    }

    /// Makes the code at `in_ram` be fetched as it now is.
    pub fn flush_caches(self, in_ram: Ram) {
        buses::flush(in_ram, [self.stack(), self.other_ram()], self.distance(), &self);
    }
}

impl<P: Platform> Flusher for Buses<P> {
    fn sweep(&self, block: Addr) {
        self.platform.sweep(block.get(), BLOCK);
    }

    fn map_page(&self) -> Option<Ram> {
        let page = Ram::vouch(self.platform.map_pages(PAGE).ok()?);
        self.note_ram(page);
        Some(page)
    }

    fn unmap_page(&self, page: Ram) {
        give_back(self.platform, page.into(), PAGE);
    }
}
