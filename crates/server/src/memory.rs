//! The process's memory.
//!
//! Every access goes through the kernel, which checks that the process has a mapping there. But there is no copy on
//! write, and the kernel lets us write to text that other processes run. So that is checked here.

use xtensa_fdpic_abi::addr::Addr;
use xtensa_fdpic_abi::buses::other_view;
use xtensa_fdpic_abi::errno::SysResult;
use xtensa_fdpic_abi::numbers::O_RDWR;
use xtensa_fdpic_abi::structure::Words;
use xtensa_fdpic_bare::file::File;
use xtensa_fdpic_bare::maps::{self, Found};
use xtensa_fdpic_bare::raw::address_of;

use crate::buses::Buses;
use crate::procfs::Path;

const MOST_COPIES: usize = 96;

#[derive(Clone, Copy, Default)]
pub struct Range {
    pub start: Addr,
    pub size: u32,
}

impl Range {
    pub fn contains(self, address: Addr) -> bool {
        address.is_within(self.start, self.size)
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

impl Words for &Memory {
    /// 0 if it cannot be read. It need not be aligned.
    fn word(self, at: Addr) -> u32 {
        let mut bytes = [0; 4];
        self.read(at, &mut bytes);
        u32::from_le_bytes(bytes)
    }
}

impl Memory {
    /// Again after each exec.
    pub fn open(&mut self, process: u32) -> SysResult<()> {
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
    pub fn read(&self, address: Addr, buffer: &mut [u8]) -> usize {
        let mut read = |place: Addr| self.file.read_at(buffer, place.get()).ok();
        read(address).or_else(|| read(other_view(address, self.buses.distance)?)).unwrap_or(0) as usize
    }

    /// The address by which the kernel knows a byte of the process.
    pub fn locate(&self, address: Addr) -> Option<Addr> {
        let is_known = |place: &Addr| self.file.read_at(&mut [0], place.get()) == Ok(1);
        Some(address).filter(is_known).or_else(|| other_view(address, self.buses.distance).filter(is_known))
    }

    /// Whether no other process has the `size` bytes at `place`. `None` if nothing tells.
    pub fn is_private(&self, place: Addr, size: u32) -> Option<bool> {
        let last = place + size - 1;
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
    pub fn write(&mut self, address: Addr, bytes: &[u8]) -> bool {
        let size = bytes.len() as u32;
        let Some(place) = self.locate(address) else { return false };
        match self.is_private(place, size).unwrap_or(place == address) {
            true if place == address => self.put(place, bytes),
            true => self.write_code(place, bytes),
            false => false,
        }
    }

    fn put(&self, place: Addr, bytes: &[u8]) -> bool {
        self.file.write_at(Addr::new(address_of(bytes)), bytes.len() as u32, place.get())
    }

    /// Writes code to a `place` that is known to be private.
    pub fn write_code(&mut self, place: Addr, bytes: &[u8]) -> bool {
        self.copy_code(place, Addr::new(address_of(bytes)), bytes.len() as u32)
    }

    /// The same, from anywhere: there is one address space.
    pub fn copy_code(&mut self, place: Addr, source: Addr, size: u32) -> bool {
        let is_written = self.file.write_at(source, size, place.get());
        if is_written {
            self.buses.note_new_code(place);
        }
        is_written
    }

    /// Writes to the stack of a program that has not run yet.
    pub fn store(&self, address: Addr, pointer: Addr) {
        self.put(address, &pointer.get().to_le_bytes());
    }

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
