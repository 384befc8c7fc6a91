//! The kernel's side of mappings and descriptors, after `mm/nommu.c`, and the failures that a test asks for.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::Arc;

use xtensa_fdpic_core::platform::{Errno, Mapping, PAGE, SysResult};

use crate::memory::Memory;
use crate::{FileSystem, Node, TextMapping};

const FIRST_DESCRIPTOR: u32 = 3;
/// Where romfs might put a file within a page.
const ROMFS_SKEW: u32 = 0x130;

#[derive(Clone, Debug)]
pub struct Config {
    pub text_mapping: TextMapping,
    pub text_is_above_data: bool,
    pub is_read_only_mount: bool,
    /// Bytes of RAM.
    pub ram_limit: u32,
    /// Descriptors, beside the standard three.
    pub file_limit: usize,
    pub current_folder: Vec<u8>,
    /// Whether [`crate::Process::bindings`] is kept.
    pub records_bindings: bool,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            text_mapping: TextMapping::InPlace,
            text_is_above_data: true,
            is_read_only_mount: true,
            ram_limit: 64 << 20,
            file_limit: 1021,
            current_folder: b"/".to_vec(),
            records_bindings: false,
        }
    }
}

/// Failures to come. Indices count from 0, from when it is given to [`crate::Process::inject`].
#[derive(Clone, Debug, Default)]
pub struct Injection {
    /// Among the system calls that can fail.
    pub failing_syscalls: Range<u64>,
    /// Among the requests to the loader's heap.
    pub failing_allocations: Range<u64>,
    /// Every open, fstat, read and write is interrupted once before it works.
    pub interrupts: bool,
    /// The most bytes that one read or write moves.
    pub transfer_limit: Option<u32>,
}

/// What a process holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Usage {
    /// Bytes of RAM that are this process's alone, in whole pages.
    pub private_ram: u32,
    /// Bytes of RAM in copies of text, which other processes share.
    pub shared_ram: u32,
    /// Bytes mapped where they lie in flash.
    pub in_place: u32,
    pub mappings: usize,
    pub open_files: usize,
}

#[derive(Clone)]
enum Region {
    Anonymous,
    PrivateCopy,
    ReadOnly {
        inode: u64,
        pages: Range<u32>,
        is_copy: bool,
    },
    /// The sim's own, and so not counted.
    Uncounted,
}

pub(crate) enum Description {
    File(Node),
    Unnamed { inode: u64, contents: Vec<u8> },
    Log(Vec<u8>),
}

impl Description {
    pub fn node(&self) -> SysResult<Node> {
        match self {
            Self::File(node) => Ok(node.clone()),
            Self::Unnamed { inode, contents } => {
                Ok(Node { inode: *inode, contents: Some(contents.as_slice().into()) })
            }
            Self::Log(_) => Err(Errno::BAD_FILE),
        }
    }
}

#[derive(Default)]
pub(crate) struct Kernel {
    pub config: Config,
    /// From exec on.
    pub files: Option<Arc<dyn FileSystem>>,
    pub injection: Injection,
    /// Since the injection was set.
    pub syscalls: u64,
    pub allocations: u64,
    was_interrupted: bool,
    pub usage: Usage,
    pub largest_block: u32,
    pub peak_ram: u32,
    pub repeated_mappings: u64,
    /// Sizes and kinds, by address.
    regions: BTreeMap<u32, (u32, Region)>,
    descriptions: BTreeMap<u32, Description>,
    /// The pages that the last system call mapped. The kernel that has `fork` trims no mapping that a fork has seen.
    trimmable: Range<u32>,
    /// The starts of the files' copies in RAM that are marked as code, which make that kernel refuse to fork.
    code_copies: BTreeSet<u32>,
    /// The RAM that a fork has seen. Its bytes are swapped between processes, past both caches.
    pub banked: Vec<Range<u32>>,
    /// As on a file system without `mmap`.
    pub refuses_copies: bool,
}

impl Kernel {
    /// Starts a system call, which fails with `errno` if it is to fail.
    pub fn enter(&mut self, errno: Errno) -> SysResult<()> {
        (self.syscalls, self.trimmable) = (self.syscalls + 1, 0..0);
        if self.injection.failing_syscalls.contains(&(self.syscalls - 1)) { Err(errno) } else { Ok(()) }
    }

    pub fn enter_interruptible(&mut self, errno: Errno) -> SysResult<()> {
        self.was_interrupted = self.injection.interrupts && !self.was_interrupted;
        if self.was_interrupted { Err(Errno::INTERRUPTED) } else { self.enter(errno) }
    }

    pub fn install(&mut self, description: Description) -> SysResult<u32> {
        if self.descriptions.len() >= self.config.file_limit {
            return Err(Errno::PROCESS_FILES);
        }
        let mut descriptor = FIRST_DESCRIPTOR;
        while self.descriptions.contains_key(&descriptor) {
            descriptor += 1;
        }
        self.descriptions.insert(descriptor, description);
        self.usage.open_files += 1;
        Ok(descriptor)
    }

    pub fn description(&mut self, descriptor: u32) -> SysResult<&mut Description> {
        self.descriptions.get_mut(&descriptor).ok_or(Errno::BAD_FILE)
    }

    pub fn close(&mut self, descriptor: u32) {
        assert!(self.descriptions.remove(&descriptor).is_some(), "violation: {descriptor} is not open");
        self.usage.open_files -= 1;
    }

    /// Checks that there is a block of RAM for `size` bytes.
    fn find_ram(&mut self, size: u32) -> SysResult<()> {
        let block = size.checked_next_multiple_of(PAGE).ok_or(Errno::NO_MEMORY)?;
        let total = block.saturating_add(self.usage.private_ram + self.usage.shared_ram);
        if total > self.config.ram_limit {
            return Err(Errno::NO_MEMORY);
        }
        self.largest_block = self.largest_block.max(block);
        self.peak_ram = self.peak_ram.max(total);
        Ok(())
    }

    fn account(&mut self, region: &Region) -> Option<&mut u32> {
        match region {
            Region::Anonymous | Region::PrivateCopy => Some(&mut self.usage.private_ram),
            Region::ReadOnly { is_copy: true, .. } => Some(&mut self.usage.shared_ram),
            Region::ReadOnly { .. } => Some(&mut self.usage.in_place),
            Region::Uncounted => None,
        }
    }

    fn add_region(&mut self, address: u32, size: u32, region: Region) -> u32 {
        if let Some(account) = self.account(&region).filter(|_| size != 0) {
            *account += size.next_multiple_of(PAGE);
            self.usage.mappings += 1;
        }
        if size != 0 {
            self.regions.insert(address, (size, region));
        }
        address
    }

    pub fn map_uncounted(&mut self, memory: &mut Memory, size: u32) -> u32 {
        let address = memory.map_ram(!self.config.text_is_above_data, size);
        self.add_region(address, size, Region::Uncounted)
    }

    pub fn map_pages(&mut self, memory: &mut Memory, size: u32) -> SysResult<u32> {
        assert!(size != 0, "violation: an empty mapping");
        self.find_ram(size)?;
        let size = size.next_multiple_of(PAGE);
        let address = memory.map_ram(!self.config.text_is_above_data, size);
        self.trimmable = address..address + size;
        Ok(self.add_region(address, size, Region::Anonymous))
    }

    fn text_mapping(&self, node: &Node) -> TextMapping {
        self.files
            .as_ref()
            .and_then(|files| files.text_mapping(node.inode))
            .unwrap_or(self.config.text_mapping)
    }

    pub fn map_file(
        &mut self,
        memory: &mut Memory,
        node: &Node,
        offset: u32,
        size: u32,
        how: Mapping,
    ) -> SysResult<u32> {
        assert!(offset.is_multiple_of(PAGE) && size != 0, "violation: mapping {size} bytes at {offset:#x}");
        let contents = node.contents.as_ref().ok_or(Errno::NO_DEVICE)?;
        let end = offset.checked_add(size).ok_or(Errno::NO_MEMORY)?;
        if how == Mapping::TextCopy {
            if self.refuses_copies {
                return Err(Errno::NO_DEVICE);
            }
            self.find_ram(size)?;
            let address = memory.map_ram(!self.config.text_is_above_data, size);
            let stored = contents.get(offset as usize..contents.len().min(end as usize)).unwrap_or_default();
            memory.fill(address, size, 0);
            memory.write(address, stored);
            return Ok(self.add_region(address, size, Region::PrivateCopy));
        }

        let pages = offset / PAGE..end.div_ceil(PAGE);
        let overlapped = self.regions.values().find_map(|(_, region)| match region {
            Region::ReadOnly { inode, pages: live, .. } if *inode == node.inode => {
                (live.start < pages.end && pages.start < live.end).then(|| live.clone())
            }
            _ => None,
        });
        let text_mapping = self.text_mapping(node);
        match text_mapping {
            TextMapping::Refused => return Err(Errno::INVALID),
            TextMapping::SharedCopy => match &overlapped {
                Some(live) if pages.start < live.start || live.end < pages.end => return Err(Errno::INVALID),
                Some(_) => {}
                None => self.find_ram(size)?,
            },
            _ if pages.end as usize > contents.len().div_ceil(PAGE as usize) => return Err(Errno::INVALID),
            _ => {}
        }
        self.repeated_mappings += u64::from(overlapped.is_some());
        let skew = if text_mapping == TextMapping::InPlaceUnaligned { ROMFS_SKEW } else { 0 };
        let is_copy = text_mapping == TextMapping::SharedCopy;
        let is_in_ram = memory.code_distance != 0 && is_copy;
        let address =
            memory.map_file(self.config.text_is_above_data && !is_in_ram, contents, offset..end, skew);
        Ok(self.add_region(address, size, Region::ReadOnly { inode: node.inode, pages, is_copy }))
    }

    /// As `map_file`, for a mapping that is marked as code: with two buses, a copy is given where it is fetched.
    pub fn map_code(
        &mut self,
        memory: &mut Memory,
        node: &Node,
        offset: u32,
        size: u32,
        how: Mapping,
    ) -> SysResult<u32> {
        let is_in_ram = how == Mapping::TextCopy || self.text_mapping(node) == TextMapping::SharedCopy;
        let address = self.map_file(memory, node, offset, size, how)?;
        self.code_copies.extend(is_in_ram.then_some(address));
        Ok(address + if is_in_ram { memory.code_distance } else { 0 })
    }

    /// Returns whether the kernel that has `fork` would make one.
    pub fn fork(&mut self) -> bool {
        let in_ram = self
            .regions
            .iter()
            .filter(|(_, (_, region))| !matches!(region, Region::ReadOnly { is_copy: false, .. }));
        if self.code_copies.is_empty() {
            self.banked = in_ram.map(|(start, (size, _))| *start..start + size).collect();
        }
        self.code_copies.is_empty()
    }

    pub fn has_mapping(&self, address: u32, size: u32) -> bool {
        self.regions.get(&address).is_some_and(|(length, _)| length.div_ceil(PAGE) == size.div_ceil(PAGE))
    }

    /// A private copy that the heap may share out, though the kernel only unmaps it whole.
    pub fn map_data_at_exec(&mut self, memory: &mut Memory, size: u32) -> SysResult<u32> {
        self.find_ram(size)?;
        let size = size.next_multiple_of(PAGE);
        let address = memory.map_ram(!self.config.text_is_above_data, size);
        memory.fill(address, size, 0);
        Ok(self.add_region(address, size, Region::PrivateCopy))
    }

    pub fn unmap(&mut self, memory: &mut Memory, address: u32, size: u32) {
        let found = self.regions.range(..=address).next_back();
        let Some((&start, (length, region))) =
            found.filter(|(start, (length, _))| address - **start < *length)
        else {
            panic!("violation: unmapping {address:#x}, which is not mapped")
        };
        let (length, region, size) = (*length, region.clone(), size.next_multiple_of(PAGE));
        let (before, whole) = (address - start, length.next_multiple_of(PAGE));
        let is_allowed = match region {
            Region::Anonymous if self.trimmable.contains(&start) => {
                before.is_multiple_of(PAGE) && size != 0 && size <= whole - before
            }
            _ => before == 0 && size == whole,
        };
        assert!(is_allowed, "violation: unmapping {size} bytes at {address:#x}, of {length} at {start:#x}");
        self.regions.remove(&start);
        self.code_copies.remove(&start);
        self.banked.retain(|range| range.start != start);
        if let Some(account) = self.account(&region) {
            *account -= whole;
            self.usage.mappings -= 1;
        }
        memory.unmap(address, size.min(length));
        self.add_region(start, before, Region::Anonymous);
        self.add_region(address + size, whole - before - size, Region::Anonymous);
    }
}
