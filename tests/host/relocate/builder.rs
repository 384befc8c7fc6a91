//! Writes ELF files that hold custom relocations. The fuzz target uses this too.

pub const L: u8 = 0x40;
pub const P: u8 = 0x20;
pub const D: u8 = 0x10;
pub const ALLOC: u64 = 2;
pub const PROGBITS: u64 = 1;
/// Where `File::new` puts its memory.
pub const BASE: u64 = 0x1000;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Order {
    Little,
    Big,
}

impl Order {
    pub fn bytes(self, value: u64, size: usize) -> Vec<u8> {
        match self {
            Self::Little => value.to_le_bytes()[..size].to_vec(),
            Self::Big => value.to_be_bytes()[8 - size..].to_vec(),
        }
    }

    /// `flags` holds the code too.
    pub fn entry(self, flags: u8, data: &[u8]) -> Vec<u8> {
        let mut entry = self.bytes(0xe1a5_0000 | u64::from(flags) << 8 | data.len() as u64, 4);
        entry.extend(data);
        entry.resize(entry.len().next_multiple_of(4), 0);
        entry
    }

    /// An entry of code 1 or 2.
    pub fn relocation(self, bits: usize, words: &[u64]) -> Vec<u8> {
        let data: Vec<u8> = words.iter().flat_map(|word| self.bytes(*word, bits / 8)).collect();
        self.entry(L | P | (bits / 32) as u8, &data)
    }
}

#[derive(Clone)]
pub struct Section {
    pub name: &'static str,
    pub kind: u64,
    pub flags: u64,
    pub address: u64,
    pub bytes: Vec<u8>,
}

impl Section {
    pub fn unloaded(name: &'static str, bytes: &[u8]) -> Self {
        Self { name, kind: PROGBITS, flags: 0, address: 0, bytes: bytes.into() }
    }

    pub fn loaded(name: &'static str, address: u64, bytes: &[u8]) -> Self {
        Self { flags: ALLOC, address, ..Self::unloaded(name, bytes) }
    }
}

pub struct File {
    pub bits: usize,
    pub order: Order,
    pub kind: u64,
    pub machine: u64,
    pub sections: Vec<Section>,
}

impl File {
    /// Sections 1 to 3 are the memory, the entries and the instructions.
    pub fn new(memory: &[u8], entries: &[u8], instructions: &[u8]) -> Self {
        let sections = vec![
            Section::loaded(".data", BASE, memory),
            Section::unloaded(".customreloc", entries),
            Section::unloaded(".cusrelocinfo", instructions),
        ];
        Self { bits: 32, order: Order::Little, kind: 2, machine: 3, sections }
    }

    /// The sections' contents follow the header, in order and without gaps.
    pub fn header_size(&self) -> usize {
        if self.bits == 32 { 52 } else { 64 }
    }

    pub fn bytes(&self) -> Vec<u8> {
        let word = self.bits / 8;
        let fields = |fields: &[(u64, usize)]| -> Vec<u8> {
            fields.iter().flat_map(|(value, size)| self.order.bytes(*value, *size)).collect()
        };
        let names: String = self.sections.iter().map(|section| format!("\0{}", section.name)).collect();
        let names =
            Section { kind: 3, ..Section::unloaded(".shstrtab", (names + "\0.shstrtab\0").as_bytes()) };
        let section_header_size = 16 + 6 * word;
        let (mut body, mut table, mut name) = (Vec::new(), vec![0; section_header_size], 1);
        for section in self.sections.iter().chain([&names]) {
            let (offset, size) = ((self.header_size() + body.len()) as u64, section.bytes.len() as u64);
            table.extend(fields(&[
                (name, 4),
                (section.kind, 4),
                (section.flags, word),
                (section.address, word),
            ]));
            table.extend(fields(&[(offset, word), (size, word), (0, 8), (1, word), (0, word)]));
            body.extend(&section.bytes);
            name += section.name.len() as u64 + 1;
        }
        let count = self.sections.len() as u64 + 2;
        let table_offset = (self.header_size() + body.len()) as u64;
        let mut file = b"\x7fELF".to_vec();
        file.extend([(self.bits / 32) as u8, if self.order == Order::Little { 1 } else { 2 }, 1]);
        file.resize(16, 0);
        file.extend(fields(&[(self.kind, 2), (self.machine, 2), (1, 4), (0, word), (0, word)]));
        file.extend(fields(&[(table_offset, word), (0, 4), (self.header_size() as u64, 2), (0, 4)]));
        file.extend(fields(&[(section_header_size as u64, 2), (count, 2), (count - 1, 2)]));
        [file, body, table].concat()
    }
}
