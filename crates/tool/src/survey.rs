//! The ELF files of a root, and what each is for.

use std::ffi::{CStr, OsStr};
use std::fs;
use std::io::{self, Read};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use object::elf::{self, FileHeader32, FileHeader64, ProgramHeader32};
use object::read::elf::{Dyn, FileHeader, ProgramHeader};
use object::{Endianness, LittleEndian};
use rayon::prelude::*;

use crate::root::{File, Root};

const OSABI_XTENSA_FDPIC: u8 = 65;
/// How the names of uClibc-ng's loader start, and so the names of ours.
const LOADER_NAME: &str = "ld-uClibc";

pub struct ElfFile {
    pub file: File,
    pub contents: Vec<u8>,
    pub kind: Kind,
}

#[derive(Debug, PartialEq)]
pub enum Kind {
    /// `stack_size` is 0 unless the program asks for one.
    Program {
        interpreter: PathBuf,
        stack_size: u32,
    },
    StaticProgram,
    Library,
    Loader,
    /// Not Xtensa FDPIC.
    Foreign {
        is_program: bool,
        cause: String,
    },
    /// Damaged, or not ELF.
    Unusable {
        cause: String,
    },
    /// An object file, a kernel module, debug information or a core dump.
    Other,
}

/// Sorted by path.
pub fn survey(root: &Root) -> Result<Vec<ElfFile>> {
    let examine = |file: File| {
        let path = root.on_host(file.path());
        let contents = read_if_elf(&path).with_context(|| format!("cannot read {}", path.display()))?;
        Ok(contents.map(|contents| ElfFile { kind: Kind::of(&contents), file, contents }))
    };
    root.files()?.into_par_iter().filter_map(|file| examine(file).transpose()).collect()
}

fn read_if_elf(path: &Path) -> io::Result<Option<Vec<u8>>> {
    let mut file = fs::File::open(path)?;
    let mut contents = Vec::new();
    file.by_ref().take(elf::ELFMAG.len() as u64).read_to_end(&mut contents)?;
    if contents != elf::ELFMAG {
        return Ok(None);
    }
    file.read_to_end(&mut contents)?;
    Ok(Some(contents))
}

/// Whether our loader can take the place of this interpreter. musl's, for one, is libc itself.
pub fn is_uclibc_loader(interpreter: &Path) -> bool {
    interpreter.file_name().is_some_and(|name| name.as_bytes().starts_with(LOADER_NAME.as_bytes()))
}

impl Kind {
    pub fn of(contents: &[u8]) -> Self {
        if !contents.starts_with(&elf::ELFMAG) {
            return Self::Unusable { cause: "is not an ELF file".into() };
        }
        let kind = match contents.get(4) {
            Some(&elf::ELFCLASS64) => classify::<FileHeader64<Endianness>>(contents),
            _ => classify::<FileHeader32<Endianness>>(contents),
        };
        kind.unwrap_or_else(|error| Self::Unusable { cause: format!("is damaged: {error}") })
    }
}

fn classify<Header: FileHeader<Endian = Endianness>>(contents: &[u8]) -> object::Result<Kind> {
    let header = Header::parse(contents)?;
    let order = header.endian()?;
    let file_type = header.e_type(order);
    if file_type != elf::ET_EXEC && file_type != elf::ET_DYN {
        return Ok(Kind::Other);
    }
    let segments = header.program_headers(order, contents)?;
    // A file of debug information keeps the program headers, but not what they describe.
    if segments
        .iter()
        .any(|segment| segment.p_type(order) == elf::PT_DYNAMIC && segment.p_filesz(order).into() == 0)
    {
        return Ok(Kind::Other);
    }
    let (mut interpreter, mut stack_size, mut tags) = (None, 0, &[][..]);
    for segment in segments {
        interpreter = interpreter.or(segment.interpreter(order, contents)?);
        tags = segment.dynamic(order, contents)?.unwrap_or(tags);
        if segment.p_type(order) == elf::PT_GNU_STACK {
            stack_size = segment.p_memsz(order).into() as u32;
        }
    }
    let tag = |wanted: u32| -> Option<u64> {
        tags.iter().find(|tag| tag.tag32(order) == Some(wanted)).map(|tag| tag.d_val(order).into())
    };
    let is_marked_as_program = file_type == elf::ET_EXEC
        || tag(elf::DT_FLAGS_1).is_some_and(|flags| flags & u64::from(elf::DF_1_PIE) != 0);
    // Older linkers do not mark a PIE, and libc has an interpreter too.
    let is_program = is_marked_as_program || (interpreter.is_some() && tag(elf::DT_SONAME).is_none());
    if let Some(cause) = why_foreign(header, order) {
        return Ok(Kind::Foreign { is_program, cause });
    }
    if is_program {
        let program = |path| Kind::Program { interpreter: OsStr::from_bytes(path).into(), stack_size };
        return Ok(interpreter.map_or(Kind::StaticProgram, program));
    }
    let string_at = |address: u64| {
        let stored = segments.iter().filter(|segment| segment.p_type(order) == elf::PT_LOAD);
        let bytes = stored.filter_map(|segment| {
            let offset = usize::try_from(address.checked_sub(segment.p_vaddr(order).into())?).ok()?;
            segment.data(order, contents).ok()?.get(offset..)
        });
        bytes.filter_map(|bytes| CStr::from_bytes_until_nul(bytes).ok()).next()
    };
    let soname =
        tag(elf::DT_STRTAB).zip(tag(elf::DT_SONAME)).and_then(|(table, offset)| string_at(table + offset));
    let is_loader = soname.is_some_and(|name| name.to_bytes().starts_with(LOADER_NAME.as_bytes()));
    Ok(if is_loader { Kind::Loader } else { Kind::Library })
}

fn why_foreign(header: &impl FileHeader<Endian = Endianness>, order: Endianness) -> Option<String> {
    let (machine, abi) = (header.e_machine(order), header.e_ident().os_abi);
    if machine != elf::EM_XTENSA {
        Some(format!("is for another machine ({machine}), perhaps the host"))
    } else if header.is_class_64() {
        Some("is not 32-bit".into())
    } else if order == Endianness::Big {
        Some("is big-endian".into())
    } else if abi != OSABI_XTENSA_FDPIC {
        Some(format!("is not FDPIC (OSABI {abi}): it is for another ABI, such as the windowed one"))
    } else {
        None
    }
}

/// The program headers of an Xtensa FDPIC file; none if it is something else.
pub fn segments(contents: &[u8]) -> &[ProgramHeader32<LittleEndian>] {
    FileHeader32::<LittleEndian>::parse(contents)
        .and_then(|header| header.program_headers(LittleEndian, contents))
        .unwrap_or_default()
}
