//! Makes FDPIC files without a cross compiler. They are laid out as a linker would, but hold no real code.

mod tables;
mod write;

use xtensa_fdpic_core::elf::constants::*;

/// The link-time address of the first byte of [`Image::data`], from the start of the file's addresses.
pub const DATA_ADDRESS: u32 = 0x10_0000;

/// An offset into one part of a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Place {
    Undefined,
    Code(u32),
    Data(u32),
    Bss(u32),
    Tls(u32),
    Absolute(u32),
}

#[derive(Clone, Debug)]
pub struct Symbol {
    pub name: String,
    pub place: Place,
    pub size: u32,
    pub kind: u32,
    pub binding: u32,
    pub visibility: u32,
    /// One of [`Image::versions`] or of [`Image::needed_versions`].
    pub version: Option<String>,
    /// `name@version`, rather than `name@@version`.
    pub is_hidden_version: bool,
}

impl Symbol {
    pub fn new(name: &str, kind: u32, place: Place) -> Self {
        Self {
            name: name.into(),
            place,
            size: 4,
            kind,
            binding: STB_GLOBAL,
            visibility: STV_DEFAULT,
            version: None,
            is_hidden_version: false,
        }
    }

    pub fn variable(name: &str, place: Place) -> Self {
        Self::new(name, STT_OBJECT, place)
    }

    pub fn undefined(name: &str) -> Self {
        Self::new(name, STT_NOTYPE, Place::Undefined)
    }
}

/// An index into [`Image::symbols`], which is not the symbol's index in the file.
pub type SymbolId = usize;

#[derive(Clone, Copy, Debug)]
pub struct Relocation {
    pub place: Place,
    pub kind: u32,
    pub symbol: Option<SymbolId>,
    pub addend: u32,
}

#[derive(Clone, Debug, Default)]
pub struct Tls {
    /// The image is this many bytes at this offset in [`Image::data`].
    pub image_offset: u32,
    pub image_size: u32,
    pub size: u32,
    pub alignment: u32,
}

#[derive(Clone, Debug, Default)]
pub struct Image {
    /// ET_EXEC.
    pub is_executable: bool,
    pub interpreter: Option<String>,
    pub stack_size: u32,
    pub has_gnu_hash: bool,
    /// Tags whose value is a string, such as DT_NEEDED.
    pub names: Vec<(u32, String)>,
    /// Further tags. They come last, so they override the usual ones.
    pub tags: Vec<(u32, Place)>,
    pub symbols: Vec<Symbol>,
    pub relocations: Vec<Relocation>,
    pub versions: Vec<String>,
    /// Files and versions.
    pub needed_versions: Vec<(String, String)>,
    pub code_size: u32,
    /// The first bytes of the code; the rest are zeros.
    pub code: Vec<u8>,
    /// A program's entry point, as an offset into the code.
    pub entry: u32,
    pub data: Vec<u8>,
    /// Words of the data that hold link-time addresses.
    pub pointers: Vec<(u32, Place)>,
    pub bss_size: u32,
    /// With it, the file has section headers, which say that the data needs this alignment.
    pub data_alignment: Option<u32>,
    pub tls: Option<Tls>,
}

impl Image {
    pub fn library(soname: &str) -> Self {
        Self { names: vec![(DT_SONAME, soname.into())], code_size: 4, ..Self::default() }
    }

    /// A PIE.
    pub fn program() -> Self {
        Self { interpreter: Some("/lib/ld-uClibc.so.0".into()), code_size: 4, ..Self::default() }
    }

    pub fn needs(mut self, name: &str) -> Self {
        self.names.push((DT_NEEDED, name.into()));
        self
    }

    pub fn tag(&mut self, tag: u32, value: u32) {
        self.tags.push((tag, Place::Absolute(value)));
    }

    pub fn add(&mut self, symbol: Symbol) -> SymbolId {
        self.symbols.push(symbol);
        self.symbols.len() - 1
    }

    /// Room for one more function.
    pub fn code(&mut self) -> Place {
        self.code_size += 4;
        Place::Code(self.code_size - 4)
    }

    /// Appends words to the data, and returns their offset.
    pub fn words(&mut self, words: &[u32]) -> u32 {
        let offset = self.data.len() as u32;
        self.data.extend(words.iter().flat_map(|word| word.to_le_bytes()));
        offset
    }

    pub fn function(&mut self, name: &str) -> SymbolId {
        let place = self.code();
        self.add(Symbol::new(name, STT_FUNC, place))
    }

    pub fn variable(&mut self, name: &str, value: u32) -> SymbolId {
        let place = Place::Data(self.words(&[value]));
        self.add(Symbol::variable(name, place))
    }

    /// The symbol of this name, added as an undefined one if there is none.
    pub fn import(&mut self, name: &str) -> SymbolId {
        let known = self.symbols.iter().position(|symbol| symbol.name == name);
        known.unwrap_or_else(|| self.add(Symbol::undefined(name)))
    }

    /// A local symbol for the section that starts at `place`.
    pub fn section(&mut self, place: Place) -> SymbolId {
        self.add(Symbol { binding: STB_LOCAL, ..Symbol::new("", STT_SECTION, place) })
    }

    /// Adds a relocation with two new words of data for it, and returns their offset.
    pub fn relocate(&mut self, kind: u32, symbol: Option<SymbolId>, addend: u32) -> u32 {
        let offset = self.words(&[0, 0]);
        self.relocations.push(Relocation { place: Place::Data(offset), kind, symbol, addend });
        offset
    }

    /// As [`Image::relocate`], against a name.
    pub fn refer(&mut self, kind: u32, name: &str) -> u32 {
        let symbol = self.import(name);
        self.relocate(kind, Some(symbol), 0)
    }

    /// The link-time address of the file's first byte.
    pub fn base(&self) -> u32 {
        if self.is_executable { 0x40_0000 } else { 0 }
    }
}
