//! A chip with two buses, as the ESP32-S3 is: see docs/esp32s3.md.

use xtensa_fdpic_bare::machine::{PAGE, address_of, has_mapping, load, map_pages, syscall};
use xtensa_fdpic_bare::numbers::*;

/// The chip maps external memory in blocks of this size.
const BLOCK: u32 = 64 << 10;
const GREATEST_DISTANCE: u32 = 256 << 20;
const SHORTEST_LINE: usize = 16;
/// Its two windows on external memory.
const DATA_BUS: u32 = 0x3c00_0000;
const INSTRUCTION_BUS: u32 = 0x4200_0000;
const BUS_SIZE: u32 = 32 << 20;

pub struct Buses {
    /// What to add to an address in RAM to run the code there; 0 with one bus.
    pub distance: u32,
    /// Code has been written since the last flush.
    pub is_stale: bool,
}

impl Buses {
    /// The kernel tells the distance only by where it returns an executable mapping.
    #[inline(never)]
    pub fn measure(&mut self) {
        // No other mapping of the server's has this size.
        const SIZE: u32 = 3 * PAGE;
        let Ok(probe) = map_pages(SIZE, PROT_READ | PROT_EXEC) else { return };
        let mut distances = (0..GREATEST_DISTANCE / BLOCK).map(|blocks| blocks * BLOCK);
        self.distance =
            distances.find(|distance| has_mapping(probe.wrapping_sub(*distance), SIZE)).unwrap_or(0);
        let _ = syscall(__NR_munmap, probe.wrapping_sub(self.distance), SIZE, 0, 0);
    }

    /// The other address of the same byte, by which the kernel may know it: it knows RAM by the data bus, and flash
    /// by the instruction bus.
    pub fn other_view(&self, address: u32) -> Option<u32> {
        match self.distance {
            0 => None,
            _ if address.wrapping_sub(DATA_BUS) < BUS_SIZE => Some(address + (INSTRUCTION_BUS - DATA_BUS)),
            distance => {
                (address.wrapping_sub(INSTRUCTION_BUS) < BUS_SIZE).then(|| address.wrapping_sub(distance))
            }
        }
    }

    /// Evicts both caches by reading twice their size, as the loader does. With one bus, the kernel has flushed
    /// what it wrote for us.
    #[inline(never)]
    pub fn flush(&mut self) {
        if core::mem::take(&mut self.is_stale) && self.distance != 0 {
            let start = address_of(self) & !(2 * BLOCK - 1);
            sweep(start, 2 * BLOCK);
            sweep(start + self.distance, BLOCK);
        }
    }
}

#[inline(never)]
fn sweep(start: u32, size: u32) {
    for address in (start..start + size).step_by(SHORTEST_LINE) {
        load(address);
    }
}
