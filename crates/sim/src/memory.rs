//! The address space. Every access is checked, and a page is not used again until all others have been.

use std::ops::Range;
use std::sync::Arc;

use xtensa_fdpic_core::platform::PAGE;

const PAGE_BYTES: usize = PAGE as usize;
const PAGES_IN_HALF: u32 = (1 << 31) / PAGE;
/// Pages left free at each end of a half, so that small and wrapped numbers are never addresses.
const MARGIN: u32 = 0x4000;
/// What memory holds before it is written. As a pointer it is odd, and as a size it is huge.
pub const DIRT: u8 = 0xdb;

enum Backing {
    Ram(Box<[u8; PAGE_BYTES]>),
    /// `offset` is that of the page's first byte, which may lie before the file.
    File {
        contents: Arc<[u8]>,
        offset: isize,
    },
}

struct Page {
    backing: Backing,
    /// The part that is mapped.
    valid: Range<usize>,
    /// Bytes that belong to the heap and to no block, if there are any.
    unowned: Option<Box<[bool; PAGE_BYTES]>>,
    /// For each byte, if any is a loaded file's.
    rights: Option<Box<[Right; PAGE_BYTES]>>,
    /// What the instruction bus has yet to go through before it shows a page of RAM as it is.
    staleness: Staleness,
}

/// What the core may store in a byte.
#[derive(Clone, Copy, PartialEq)]
pub enum Right {
    /// It is no file's.
    Any,
    None,
    /// So many more stores were asked for. A zero uses none, since a function pointer that has to wait is null first.
    Stores(u8),
    /// Part of the GOT's fourth word, for as long as that is zero and nothing has asked for it.
    Spare,
    /// The same, once it has been filled.
    Filled,
}

#[derive(Clone, Copy, PartialEq)]
enum Staleness {
    InDataCache,
    InCodeCache,
    Fresh,
}

#[derive(Default)]
struct Half {
    pages: Vec<Option<Page>>,
    cursor: usize,
}

#[derive(Default)]
pub struct Memory {
    halves: [Half; 2],
    /// While the heap works on its free list, it may touch what no block owns.
    pub heap_depth: u32,
    /// With two buses, how far above the lower half's RAM the instruction bus shows it; else 0.
    pub code_distance: u32,
}

/// Splits a range at page boundaries, into (address, offset in the range, length).
fn pieces(address: u32, size: u32) -> impl Iterator<Item = (u32, usize, usize)> {
    assert!(address.checked_add(size).is_some(), "violation: {size} bytes at {address:#x} wrap around");
    let mut done = 0;
    std::iter::from_fn(move || {
        let (at, offset) = (address + done, done);
        let length = (size - done).min(PAGE - at % PAGE);
        done += length;
        (length != 0).then_some((at, offset as usize, length as usize))
    })
}

#[inline]
fn position(address: u32) -> (usize, usize) {
    ((address >> 31) as usize, (address / PAGE % PAGES_IN_HALF).wrapping_sub(MARGIN) as usize)
}

impl Memory {
    /// Finds room with a free page on each side.
    fn reserve(&mut self, is_high: bool, size: u32) -> u32 {
        let pages =
            if is_high || self.code_distance == 0 { PAGES_IN_HALF } else { self.code_distance / PAGE };
        let half = &mut self.halves[usize::from(is_high)];
        let count = size.div_ceil(PAGE) as usize + 2;
        loop {
            if half.cursor + count > (pages - 2 * MARGIN) as usize {
                half.cursor = 0;
            }
            let end = half.cursor + count;
            if half.pages.len() < end {
                half.pages.resize_with(end, || None);
            }
            match half.pages[half.cursor..end].iter().rposition(Option::is_some) {
                Some(used) => half.cursor += used + 1,
                None => break,
            }
        }
        let first = half.cursor as u32 + 1 + MARGIN;
        half.cursor += count - 1;
        (u32::from(is_high) << 31) + first * PAGE
    }

    fn slot(&mut self, address: u32) -> &mut Option<Page> {
        let (half, index) = position(address);
        match self.halves[half].pages.get_mut(index) {
            Some(slot) => slot,
            None => panic!("violation: {address:#x} is not mapped"),
        }
    }

    fn page_mut(&mut self, address: u32) -> &mut Page {
        self.slot(address).as_mut().unwrap_or_else(|| panic!("violation: {address:#x} is not mapped"))
    }

    #[inline]
    fn find_page(&self, address: u32) -> Option<&Page> {
        let (half, index) = position(address);
        self.halves[half].pages.get(index)?.as_ref()
    }

    fn on_code_bus(&self, address: u32) -> Option<&Page> {
        let in_ram = address.checked_sub(self.code_distance).filter(|in_ram| *in_ram < self.code_distance)?;
        let page = self.find_page(in_ram)?;
        assert!(
            page.staleness == Staleness::Fresh,
            "violation: {address:#x} is read before the caches are flushed"
        );
        Some(page)
    }

    #[inline]
    fn page(&self, address: u32) -> &Page {
        let page = self.find_page(address).or_else(|| self.on_code_bus(address));
        page.unwrap_or_else(|| panic!("violation: {address:#x} is not mapped"))
    }

    pub fn is_mapped(&self, address: u32) -> bool {
        self.find_page(address).or_else(|| self.on_code_bus(address)).is_some()
    }

    /// Whether code could be fetched from there.
    pub fn is_executable(&self, address: u32) -> bool {
        self.is_mapped(address) && address >= self.code_distance
    }

    /// Reading a range evicts all that one bus's cache holds. Some of the range must be the process's own.
    pub fn sweep(&mut self, address: u32, size: u32) {
        let (from, to, in_ram) = match address.checked_sub(self.code_distance) {
            None => (Staleness::InDataCache, Staleness::InCodeCache, address),
            Some(in_ram) => (Staleness::InCodeCache, Staleness::Fresh, in_ram),
        };
        let is_own = pieces(in_ram, size).any(|(at, ..)| self.find_page(at).is_some());
        assert!(is_own && self.code_distance != 0, "violation: sweeping {size} bytes at {address:#x}");
        let pages = self.halves[0].pages.iter_mut().flatten();
        pages.filter(|page| page.staleness == from).for_each(|page| page.staleness = to);
    }

    /// Maps `size` dirty bytes.
    pub fn map_ram(&mut self, is_high: bool, size: u32) -> u32 {
        let address = self.reserve(is_high, size);
        for (at, _, length) in pieces(address, size) {
            let backing = Backing::Ram(Box::new([DIRT; PAGE_BYTES]));
            *self.slot(at) = Some(Page {
                backing,
                valid: 0..length,
                unowned: None,
                rights: None,
                staleness: Staleness::InDataCache,
            });
        }
        address
    }

    /// Maps part of a file read-only, `skew` bytes past a page boundary.
    pub fn map_file(&mut self, is_high: bool, contents: &Arc<[u8]>, part: Range<u32>, skew: u32) -> u32 {
        let size = part.end - part.start;
        let address = self.reserve(is_high, skew + size) + skew;
        for (at, done, length) in pieces(address, size) {
            let lead = (at % PAGE) as usize;
            let offset = part.start as isize + done as isize - lead as isize;
            let backing = Backing::File { contents: contents.clone(), offset };
            *self.slot(at) = Some(Page {
                backing,
                valid: lead..lead + length,
                unowned: None,
                rights: None,
                staleness: Staleness::InDataCache,
            });
        }
        address
    }

    pub fn unmap(&mut self, address: u32, size: u32) {
        pieces(address, size).for_each(|(at, ..)| *self.slot(at) = None);
    }

    /// Marks a range as owned by a block of the heap, or as free.
    pub fn set_owned(&mut self, address: u32, size: u32, is_owned: bool) {
        for (at, _, length) in pieces(address, size) {
            let (page, start) = (self.page_mut(at), (at % PAGE) as usize);
            if let Some(rights) = &mut page.rights {
                rights[start..start + length].fill(Right::Any);
            }
            if is_owned && length == PAGE_BYTES {
                page.unowned = None;
            } else {
                let marks = page.unowned.get_or_insert_with(|| Box::new([false; PAGE_BYTES]));
                marks[start..start + length].fill(!is_owned);
            }
        }
    }

    /// Only RAM has rights, and it has them on the data bus.
    pub fn grant(&mut self, address: u32, size: u32, right: Right) {
        let is_code = (self.code_distance..2 * self.code_distance).contains(&address);
        for (at, _, length) in pieces(if is_code { address - self.code_distance } else { address }, size) {
            if !self.is_read_only(at) && (right != Right::Any || self.page(at).rights.is_some()) {
                let rights = self.page_mut(at).rights.get_or_insert_with(|| Box::new([Right::Any; _]));
                rights[(at % PAGE) as usize..][..length].fill(right);
            }
        }
    }

    /// None if they are all [`Right::Any`]. The range is within a page.
    #[inline]
    fn rights(&mut self, address: u32, length: usize) -> &mut [Right] {
        let (half, index) = position(address);
        let page = self.halves[half].pages.get_mut(index).and_then(Option::as_mut);
        let rights = page.and_then(|page| page.rights.as_mut());
        rights.map_or(&mut [], |rights| &mut rights[(address % PAGE) as usize..][..length])
    }

    pub fn ask_for_store(&mut self, address: u32, size: u32) {
        for (at, _, length) in pieces(address, size) {
            for right in self.rights(at, length) {
                *right = match *right {
                    Right::Any | Right::Stores(u8::MAX) => Right::Any,
                    Right::None | Right::Spare => Right::Stores(1),
                    Right::Stores(count) => Right::Stores(count + 1),
                    Right::Filled => {
                        panic!("violation: {at:#x} was taken for a spare word, but is a pointer")
                    }
                };
            }
        }
    }

    pub fn offer_spare_word(&mut self, address: u32) {
        if address.is_multiple_of(4) && self.load(address) == 0 {
            let unasked = self.rights(address, 4).iter_mut().filter(|right| **right == Right::None);
            unasked.for_each(|right| *right = Right::Spare);
        }
    }

    /// Returns whether storing these bytes is allowed.
    #[inline]
    pub fn use_rights(&mut self, address: u32, bytes: &[u8]) -> bool {
        for (at, done, length) in pieces(address, bytes.len() as u32) {
            for (right, byte) in self.rights(at, length).iter_mut().zip(&bytes[done..]) {
                *right = match (*right, byte) {
                    (Right::Any, _) | (Right::Stores(_), 0) => continue,
                    (Right::Stores(count @ 1..), _) => Right::Stores(count - 1),
                    (Right::Spare, _) => Right::Filled,
                    _ => return false,
                };
            }
        }
        true
    }

    /// A word may be read if any byte of it may: strings are read by words.
    #[inline(always)]
    pub fn load(&self, address: u32) -> u32 {
        self.load_plainly(address).unwrap_or_else(|| self.load_with_care(address))
    }

    /// `None` for all that is unusual or wrong. Checking a root is mostly this.
    #[inline(always)]
    fn load_plainly(&self, address: u32) -> Option<u32> {
        let (page, start) = (self.find_page(address)?, (address % PAGE) as usize & !3);
        if !address.is_multiple_of(4) || !page.valid.contains(&start) {
            return None;
        }
        let word = match &page.backing {
            Backing::File { contents, offset } => contents.get(start.wrapping_add_signed(*offset)..)?,
            Backing::Ram(_) if page.unowned.as_ref().is_some_and(|marks| marks[start]) => return None,
            Backing::Ram(bytes) => &bytes[start..],
        };
        word.first_chunk().copied().map(u32::from_le_bytes)
    }

    #[cold]
    #[inline(never)]
    fn load_with_care(&self, address: u32) -> u32 {
        assert!(address.is_multiple_of(4), "violation: unaligned load at {address:#x}");
        let (page, start) = (self.page(address), (address % PAGE) as usize);
        assert!(page.valid.contains(&start), "violation: load outside a mapping, at {address:#x}");
        if let Some(marks) = page.unowned.as_ref().filter(|_| self.heap_depth == 0) {
            assert!(marks[start..start + 4] != [true; 4], "violation: load outside a block, at {address:#x}");
        }
        let mut word = [0; 4];
        page.backing.read(start, &mut word);
        u32::from_le_bytes(word)
    }

    #[inline]
    pub fn is_read_only(&self, address: u32) -> bool {
        self.find_page(address).is_none_or(|page| matches!(page.backing, Backing::File { .. }))
    }

    #[inline]
    fn check(&self, address: u32, length: usize, action: &str) {
        let (page, start) = (self.page(address), (address % PAGE) as usize);
        let is_inside = page.valid.start <= start && start + length <= page.valid.end;
        assert!(is_inside, "violation: {action} outside a mapping, at {address:#x}");
        if let Some(marks) = page.unowned.as_ref().filter(|_| self.heap_depth == 0) {
            let is_owned = !marks[start..start + length].contains(&true);
            assert!(is_owned, "violation: {action} of {length} bytes outside a block, at {address:#x}");
        }
    }

    pub fn read(&self, address: u32, size: u32) -> Vec<u8> {
        pieces(address, size).for_each(|(at, _, length)| self.check(at, length, "read"));
        let mut bytes = vec![0; size as usize];
        for (at, done, length) in pieces(address, size) {
            self.page(at).backing.read((at % PAGE) as usize, &mut bytes[done..done + length]);
        }
        bytes
    }

    #[inline]
    fn writable(&mut self, address: u32, length: usize) -> &mut [u8] {
        self.check(address, length, "write");
        match &mut self.page_mut(address).backing {
            Backing::Ram(bytes) => &mut bytes[(address % PAGE) as usize..][..length],
            Backing::File { .. } => panic!("violation: write to read-only memory, at {address:#x}"),
        }
    }

    #[inline]
    pub fn store(&mut self, address: u32, value: u32) {
        assert!(address.is_multiple_of(4), "violation: unaligned store at {address:#x}");
        self.writable(address, 4).copy_from_slice(&value.to_le_bytes());
    }

    pub fn write(&mut self, address: u32, bytes: &[u8]) {
        for (at, done, length) in pieces(address, bytes.len() as u32) {
            self.writable(at, length).copy_from_slice(&bytes[done..done + length]);
        }
    }

    pub fn fill(&mut self, address: u32, size: u32, byte: u8) {
        pieces(address, size).for_each(|(at, _, length)| self.writable(at, length).fill(byte));
    }
}

impl Backing {
    /// What lies past the end of a file reads as zeros.
    #[inline]
    fn read(&self, start: usize, into: &mut [u8]) {
        let from = match self {
            Self::Ram(bytes) => &bytes[start..],
            Self::File { contents, offset } => {
                contents.get(start.wrapping_add_signed(*offset)..).unwrap_or_default()
            }
        };
        match from.get(..into.len()) {
            Some(whole) => into.copy_from_slice(whole),
            None => into[..from.len()].copy_from_slice(from),
        }
    }
}
