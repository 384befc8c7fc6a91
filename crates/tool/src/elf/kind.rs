//! What an ELF file is for.

use std::path::PathBuf;

use object::Endianness;
use object::elf::{self, FileHeader32, FileHeader64};
use object::read::elf::{FileHeader, ProgramHeader};
use xtensa_fdpic_image::board_path;

use super::dynamic::{self, Dynamic};
use super::headers::{is_debug_information, stack_size};

pub const OSABI_XTENSA_FDPIC: u8 = 65;

#[derive(Debug, PartialEq)]
pub enum Kind {
    /// `stack_size` is 0 unless the program asks for one.
    Program {
        interpreter: PathBuf,
        stack_size: u32,
    },
    StaticProgram,
    Library,
    /// uClibc-ng's, or ours.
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

/// Whether a file's name or a soname is that of uClibc-ng's loader, and so of ours.
pub fn has_loader_name(name: &[u8]) -> bool {
    name.starts_with(b"ld-uClibc")
}

impl Kind {
    /// Whether a loader links it.
    pub fn is_linked(&self) -> bool {
        matches!(self, Self::Program { .. } | Self::Library)
    }

    pub fn is_program(&self) -> bool {
        matches!(self, Self::Program { .. } | Self::StaticProgram)
    }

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

/// Only what the kernel and the loader read can make a file unusable.
fn classify<Header: FileHeader<Endian = Endianness>>(contents: &[u8]) -> object::Result<Kind> {
    let header = Header::parse(contents)?;
    let order = header.endian()?;
    let file_type = header.e_type(order);
    if (file_type != elf::ET_EXEC && file_type != elf::ET_DYN) || is_debug_information(header, contents) {
        return Ok(Kind::Other);
    }
    let segments = header.program_headers(order, contents)?;
    let of_type = |wanted: u32| segments.iter().filter(move |segment| segment.p_type(order) == wanted);
    let entries = dynamic::entries::<Header>(segments, order, contents);
    let tag = |wanted: u32| entries.iter().find(|entry| entry.0 == u64::from(wanted)).map(|entry| entry.1);
    let is_marked_as_program = file_type == elf::ET_EXEC
        || tag(elf::DT_FLAGS_1).is_some_and(|flags| flags & u64::from(elf::DF_1_PIE) != 0);
    // Older linkers do not mark a PIE, and libc has an interpreter too.
    let interpreter = of_type(elf::PT_INTERP).next();
    let is_program = is_marked_as_program || (interpreter.is_some() && tag(elf::DT_SONAME).is_none());
    if let Some(cause) = why_foreign(header, order) {
        return Ok(Kind::Foreign { is_program, cause });
    }
    let stored =
        of_type(elf::PT_LOAD).map(|segment| segment.file_range(order)).filter(|(_, size)| *size != 0);
    if let Some(end) =
        stored.map(|(offset, size)| offset + size).max().filter(|end| *end > contents.len() as u64)
    {
        return Ok(Kind::Unusable {
            cause: format!("is cut short: it has {} bytes and needs {end}", contents.len()),
        });
    }
    if !is_program {
        let soname = Dynamic::of(contents).soname();
        return Ok(if soname.is_some_and(has_loader_name) { Kind::Loader } else { Kind::Library });
    }
    let Some(segment) = interpreter else { return Ok(Kind::StaticProgram) };
    let Ok(Some(path)) = segment.interpreter(order, contents) else {
        return Ok(Kind::Unusable { cause: "is damaged: the path of its loader is cut short".into() });
    };
    let interpreter = board_path::from_bytes(path);
    Ok(Kind::Program { interpreter, stack_size: stack_size(contents) })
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
