//! A chip with two buses, as the ESP32-S3 is.
//!
//! RAM is written on the data bus and fetched on the instruction bus, each behind a cache that the kernel never
//! flushes. For an executable mapping the kernel returns the instruction-bus address, but no later call knows the
//! mapping by it. The distance between the two is the firmware's choice, and nothing tells it. With one bus it is 0.

use crate::addr::{Addr, PAGE, Ram};

/// The ESP32-S3's two windows on external memory. One page table serves both, so what one shows, the other does too.
const DATA_BUS: Addr = Addr::new(0x3c00_0000);
const INSTRUCTION_BUS: Addr = Addr::new(0x4200_0000);
const BUS_SIZE: u32 = 32 << 20;
/// The chip maps external memory in blocks of this size. So the distance is a multiple of it, and a block exists
/// as a whole if any page of it does.
pub const BLOCK: u32 = 64 << 10;
/// All RAM lies in a window of this size around any of it.
const WINDOW: u32 = 64 << 20;

pub fn is_on_data_bus(address: Addr) -> bool {
    address.is_within(DATA_BUS, BUS_SIZE)
}

pub fn is_on_instruction_bus(address: Addr) -> bool {
    address.is_within(INSTRUCTION_BUS, BUS_SIZE)
}

/// Only for the ESP32-S3: how far below `start` the data bus shows the same bytes; 0 if it is there already.
/// `distance` is that of code in RAM, or else 0.
pub fn data_bus_shift(start: Addr, distance: u32) -> u32 {
    if distance == 0 && is_on_instruction_bus(start) { INSTRUCTION_BUS - DATA_BUS } else { distance }
}

/// The other address of the same byte, by which the kernel may know it: it knows RAM by the data bus, and flash by
/// the instruction bus.
pub fn other_view(address: Addr, distance: u32) -> Option<Addr> {
    match distance {
        0 => None,
        _ if is_on_data_bus(address) => Some(address + (INSTRUCTION_BUS - DATA_BUS)),
        _ => is_on_instruction_bus(address).then(|| address - distance),
    }
}

/// Every distance at which an executable mapping could be in the RAM around `ram`. Round ones come first.
pub fn possible_distances(code: Addr, ram: Ram) -> impl Iterator<Item = u32> {
    let lowest = Addr::from(ram) - WINDOW / 2;
    (0..WINDOW / BLOCK).map(move |attempt: u32| {
        let residue = attempt.reverse_bits() >> WINDOW.leading_zeros() >> 1;
        code - (lowest + (code - residue - lowest) % WINDOW)
    })
}

/// Whether they are in different blocks.
pub fn are_apart(one: Ram, other: Ram) -> bool {
    one.get() ^ other.get() >= BLOCK
}

/// What a flush asks of the chip and the kernel.
pub trait Flusher {
    /// Reads the [`BLOCK`] at an address.
    fn sweep(&self, block: Addr);
    fn map_page(&self) -> Option<Ram>;
    fn unmap_page(&self, page: Ram);
}

/// Evicts every line of both caches, so that new code is written back and then fetched anew. `own` is RAM that the caller
/// has had, best in two blocks.
///
/// The cache controller has registers for this, but the firmware on the other core uses them too. Loads from blocks
/// that exist can harm nothing. A line leaves only after as many misses as its set has ways, and a hit does not count.
/// So it takes twice a cache's size: two blocks for the largest data cache, and one for the largest instruction cache.
pub fn flush(code: Ram, own: [Ram; 2], distance: u32, flusher: &impl Flusher) {
    let block = Addr::from(code).align_down(BLOCK);
    let mut other = if are_apart(code, own[0]) { own[0] } else { own[1] };
    // Pages are held until one is in another block. Without RAM for that, only the largest cache may keep a line.
    let mut held = [Ram::NULL; (BLOCK / PAGE) as usize];
    for place in &mut held {
        let Some(page) = (!are_apart(code, other)).then(|| flusher.map_page()).flatten() else { break };
        (*place, other) = (page, page);
    }
    flusher.sweep(block);
    flusher.sweep(Addr::from(other).align_down(BLOCK));
    flusher.sweep(block + distance);
    held.iter().filter(|page| !page.is_null()).for_each(|page| flusher.unmap_page(*page));
}
