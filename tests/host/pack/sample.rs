//! Writes small static Xtensa FDPIC programs, and reads program headers back without the tool's help.

use std::ops::Range;

pub const LOAD: u32 = 1;
pub const DYNAMIC: u32 = 2;
pub const NOTE: u32 = 4;
pub const RELRO: u32 = 0x6474_e552;
pub const TEXT: u32 = 5;
pub const CONSTANTS: u32 = 4;
pub const DATA: u32 = 6;
pub const PROGBITS: u32 = 1;
pub const NOBITS: u32 = 8;
pub const HEADERS_END: usize = 0x200;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Segment {
    pub kind: u32,
    pub offset: u32,
    pub address: u32,
    pub stored: u32,
    pub size: u32,
    pub flags: u32,
    pub alignment: u32,
}

impl Segment {
    pub fn load(flags: u32, offset: u32, address: u32, size: u32) -> Self {
        Self { kind: LOAD, offset, address, stored: size, size, flags, alignment: 4096 }
    }

    pub fn range(&self) -> Range<usize> {
        self.offset as usize..(self.offset + self.stored) as usize
    }

    /// What a loader would put in memory.
    pub fn memory(&self, file: &[u8]) -> Vec<u8> {
        let mut memory = file[self.range()].to_vec();
        memory.resize(self.size as usize, 0);
        memory
    }
}

#[derive(Clone)]
pub struct Section {
    pub name: &'static str,
    pub kind: u32,
    pub flags: u32,
    pub address: u32,
    pub alignment: u32,
    pub bytes: Vec<u8>,
}

impl Section {
    pub fn loaded(name: &'static str, address: u32, alignment: u32) -> Self {
        Self { name, kind: PROGBITS, flags: 2, address, alignment, bytes: Vec::new() }
    }

    pub fn unloaded(name: &'static str, bytes: &[u8]) -> Self {
        Self { flags: 0, bytes: bytes.into(), ..Self::loaded(name, 0, 1) }
    }
}

pub struct Sample {
    pub segments: Vec<Segment>,
    pub sections: Vec<Section>,
    /// Offsets. All other bytes of the segments are not zero.
    pub zeros: Range<usize>,
}

impl Sample {
    /// Text, a needless page, and data that holds the dynamic section and ends in zeros.
    pub fn usual() -> Self {
        let segments = vec![
            Segment::load(TEXT, 0, 0, 0x500),
            Segment { size: 0x400, ..Segment::load(DATA, 0x1600, 0x2600, 0x300) },
            Segment { kind: DYNAMIC, alignment: 4, ..Segment::load(DATA, 0x1610, 0x2610, 0x40) },
            Segment { kind: RELRO, alignment: 1, ..Segment::load(CONSTANTS, 0x1600, 0x2600, 0x200) },
        ];
        let sections = vec![
            Section::loaded(".text", 0x200, 4),
            Section::loaded(".data", 0x2600, 4),
            Section { kind: NOBITS, ..Section::loaded(".bss", 0x2900, 16) },
            Section::unloaded(".xt.prop", &[1; 1000]),
            Section::unloaded(".debug_info", &[2; 3000]),
        ];
        Self { segments, sections, zeros: 0x1700..0x1900 }
    }

    pub fn bytes(&self) -> Vec<u8> {
        let end = self.segments.iter().map(|segment| segment.range().end).max().unwrap();
        let is_used = |at: usize| self.segments.iter().any(|each| each.range().contains(&at));
        let mut file: Vec<u8> =
            (0..end).map(|at| if is_used(at) { (at % 251) as u8 + 1 } else { 0 }).collect();
        file[self.zeros.clone()].fill(0);
        for dynamic in self.segments.iter().filter(|segment| segment.kind == DYNAMIC) {
            file[dynamic.range().end - 8..][..8].fill(0);
        }

        let names: String = self.sections.iter().map(|section| format!("\0{}", section.name)).collect();
        let names =
            Section { kind: 3, ..Section::unloaded(".shstrtab", (names + "\0.shstrtab\0").as_bytes()) };
        let (mut table, mut name) = (vec![0; 40], 1);
        for section in self.sections.iter().chain([&names]) {
            let (offset, size) = (file.len() as u32, section.bytes.len() as u32);
            table.extend(words(&[name, section.kind, section.flags, section.address, offset, size]));
            table.extend(words(&[0, 0, section.alignment, 0]));
            file.extend(&section.bytes);
            name += section.name.len() as u32 + 1;
        }
        file.resize(file.len().next_multiple_of(4), 0);

        let (segments, sections) = (self.segments.len() as u32, self.sections.len() as u32 + 2);
        let mut headers = b"\x7fELF\x01\x01\x01\x41\0\0\0\0\0\0\0\0".to_vec();
        headers.extend(words(&[94 << 16 | 2, 1, 0, 52, file.len() as u32, 0x300]));
        headers.extend(words(&[32 << 16 | 52, 40 << 16 | segments, (sections - 1) << 16 | sections]));
        for Segment { kind, offset, address, stored, size, flags, alignment } in self.segments.clone() {
            headers.extend(words(&[kind, offset, address, address, stored, size, flags, alignment]));
        }
        file[..headers.len()].copy_from_slice(&headers);
        [file, table].concat()
    }
}

pub fn words(values: &[u32]) -> Vec<u8> {
    values.iter().flat_map(|value| value.to_le_bytes()).collect()
}

pub fn segments_of(file: &[u8]) -> Vec<Segment> {
    let word = |offset: usize| u32::from_le_bytes(file[offset..][..4].try_into().unwrap());
    let read = |index: u32| {
        let [kind, offset, address, _, stored, size, flags, alignment] =
            std::array::from_fn(|field| word((word(28) + index * 32) as usize + field * 4));
        Segment { kind, offset, address, stored, size, flags, alignment }
    };
    (0..word(44) & 0xffff).map(read).collect()
}
