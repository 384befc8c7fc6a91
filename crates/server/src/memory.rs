//! The process's memory.
//!
//! Every access goes through the kernel, which checks that the process has a mapping there. But there is no copy on
//! write, and the kernel lets us write to text that other processes run. So that is checked here.

use xtensa_fdpic_bare::file::File;
use xtensa_fdpic_bare::machine::{Result, address_of};
use xtensa_fdpic_bare::maps::{self, Found};
use xtensa_fdpic_bare::numbers::O_RDWR;

use crate::buses::Buses;
use crate::procfs::Path;

const MOST_COPIES: usize = 96;

#[derive(Clone, Copy, Default)]
pub struct Range {
    pub start: u32,
    pub size: u32,
}

impl Range {
    pub fn contains(self, address: u32) -> bool {
        address.wrapping_sub(self.start) < self.size
    }

    pub fn overlaps(self, other: Self) -> bool {
        self.contains(other.start) || other.contains(self.start)
    }
}

pub struct Memory {
    pub buses: Buses,
    process: u32,
    file: File,
    /// Mappings that we saw become the process's own. Some kernels list none in /proc.
    copies: [Range; MOST_COPIES],
}

impl Memory {
    /// Again after each exec.
    #[inline(never)]
    pub fn open(&mut self, process: u32) -> Result<()> {
        if self.process != 0 {
            self.file.close();
        }
        self.copies.fill(Range::default());
        self.process = 0;
        self.file = File(u32::MAX);
        self.file = Path::of(process, "mem").open(O_RDWR)?;
        self.process = process;
        Ok(())
    }

    /// Returns how many bytes could be read.
    #[inline(never)]
    pub fn read(&self, address: u32, buffer: &mut [u8]) -> usize {
        let mut read = |place| self.file.read_at(buffer, place).ok();
        read(address).or_else(|| read(self.buses.other_view(address)?)).unwrap_or(0) as usize
    }

    /// 0 if it cannot be read.
    #[inline(never)]
    pub fn word(&self, address: u32) -> u32 {
        let mut bytes = [0; 4];
        self.read(address, &mut bytes);
        u32::from_le_bytes(bytes)
    }

    /// The address by which the kernel knows a byte of the process.
    #[inline(never)]
    pub fn locate(&self, address: u32) -> Option<u32> {
        let is_known = |place: &u32| self.file.read_at(&mut [0], *place) == Ok(1);
        Some(address).filter(is_known).or_else(|| self.buses.other_view(address).filter(is_known))
    }

    /// Whether no other process has the `size` bytes at `place`. `None` if nothing tells.
    #[inline(never)]
    pub fn is_private(&self, place: u32, size: u32) -> Option<bool> {
        let last = place.wrapping_add(size - 1);
        if self.copies.iter().any(|copy| copy.contains(place) && copy.contains(last)) {
            return Some(true);
        }
        match maps::find(self.process, place) {
            Found::Mapping(mapping) => Some(mapping.is_writable && last < mapping.end),
            Found::Nothing => Some(false),
            Found::Unknown => None,
        }
    }

    /// Writes what gdb has asked for, unless other processes would see it.
    #[inline(never)]
    pub fn write(&mut self, address: u32, bytes: &[u8]) -> bool {
        let size = bytes.len() as u32;
        let Some(place) = self.locate(address) else { return false };
        self.buses.is_stale |= place != address;
        self.is_private(place, size).unwrap_or(place == address)
            && self.file.write_at(address_of(bytes), size, place)
    }

    /// Writes code to a `place` that is known to be private.
    pub fn write_code(&mut self, place: u32, source: u32, size: u32) -> bool {
        self.buses.is_stale = true;
        self.file.write_at(source, size, place)
    }

    /// Writes to the stack of a program that has not run yet.
    pub fn store(&self, address: u32, word: u32) {
        self.file.write_at(address_of(&word), 4, address);
    }

    #[inline(never)]
    pub fn note_copy(&mut self, range: Range) {
        if let Some(free) = self.copies.iter_mut().find(|copy| copy.size == 0) {
            *free = range;
        }
    }

    pub fn forget_copies(&mut self, unmapped: Range) {
        self.copies
            .iter_mut()
            .filter(|copy| copy.overlaps(unmapped))
            .for_each(|copy| *copy = Range::default());
    }
}
