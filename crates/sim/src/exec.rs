//! What the kernel does before the loader runs, after `fs/binfmt_elf_fdpic.c`.

use std::fmt;
use std::sync::Arc;

use xtensa_fdpic_abi::fdpic;
use xtensa_fdpic_core::abi::STATE_SIZE;
use xtensa_fdpic_core::elf::constants::*;
use xtensa_fdpic_core::platform::{Errno, Mapping, PAGE};
use xtensa_fdpic_core::{Boot, Outcome};

use crate::kernel::Kernel;
use crate::process::Layout;
use crate::{Node, Process, stand_in_loader};

pub(crate) const PT_GNU_STACK: u32 = 0x6474_e551;
const AT_PHENT: u32 = 4;
const AT_PAGESZ: u32 = 6;
const DEFAULT_STACK: u32 = 128 << 10;
const LEAST_STACK: u32 = 2 * PAGE;
const STAND_IN_INODE: u64 = u64::MAX;

/// Whose segments play the loader's. Its code never runs, but its symbols are bound to.
#[derive(Clone, Default)]
pub enum Loader {
    /// [`stand_in_loader`], whatever PT_INTERP says.
    #[default]
    StandIn,
    /// The file that PT_INTERP names, which must be a build of this loader.
    Interpreter,
    /// A build of this loader, whatever PT_INTERP says.
    File(Arc<[u8]>),
}

#[derive(Clone, Default)]
pub struct Exec {
    /// A file without PT_INTERP is taken for the loader, run as a command.
    pub path: Vec<u8>,
    pub arguments: Vec<Vec<u8>>,
    pub environment: Vec<Vec<u8>>,
    pub is_secure: bool,
    pub loader: Loader,
}

impl Exec {
    /// With the path as the first argument.
    pub fn new(path: impl AsRef<[u8]>) -> Self {
        Self { path: path.as_ref().to_vec(), ..Self::default() }.argument(path)
    }

    pub fn argument(mut self, argument: impl AsRef<[u8]>) -> Self {
        self.arguments.push(argument.as_ref().to_vec());
        self
    }

    /// Adds `NAME=VALUE`.
    pub fn variable(mut self, variable: impl AsRef<[u8]>) -> Self {
        self.environment.push(variable.as_ref().to_vec());
        self
    }
}

/// Why the loader never ran.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ExecError {
    CannotOpen {
        path: String,
        errno: Errno,
    },
    /// The kernel would not start this file, or would not start it as an FDPIC one.
    Format(&'static str),
    /// It has no PT_INTERP and is not the loader.
    Static,
    NoMemory,
}

impl fmt::Display for ExecError {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::CannotOpen { path, errno } => write!(out, "cannot open {path} (errno {})", errno.0),
            Self::Format(reason) => out.write_str(reason),
            Self::Static => out.write_str("is statically linked"),
            Self::NoMemory => out.write_str("does not fit in RAM"),
        }
    }
}

impl std::error::Error for ExecError {}

fn require(condition: bool, otherwise: &'static str) -> Result<(), ExecError> {
    if condition { Ok(()) } else { Err(ExecError::Format(otherwise)) }
}

#[derive(Clone, Copy)]
struct ProgramHeader {
    kind: u32,
    offset: u32,
    link_address: u32,
    stored: u32,
    size: u32,
    flags: u32,
}

struct Executable {
    node: Node,
    bytes: Arc<[u8]>,
    entry: u32,
    table_offset: u32,
    headers: Vec<ProgramHeader>,
}

/// Run-time address, link-time address and size.
type LoadMap = Vec<[u32; 3]>;

pub(crate) fn word_at(bytes: &[u8], offset: usize) -> u32 {
    bytes.get(offset..).and_then(<[u8]>::first_chunk).map_or(0, |word| u32::from_le_bytes(*word))
}

impl Executable {
    fn read(node: Node) -> Result<Self, ExecError> {
        let bytes = node.contents.clone().ok_or(ExecError::Format("is not a regular file"))?;
        let word = |index: usize| word_at(&bytes, index * 4);
        require(word(0) == MAGIC, "is not an ELF file")?;
        require(word(4) >> 16 == EM_XTENSA, "is for another machine")?;
        require([ET_EXEC, ET_DYN].contains(&(word(4) & 0xffff)), "is not a program")?;
        require(word(1) >> 24 == ELFOSABI_XTENSA_FDPIC, "is not FDPIC")?;
        require(word(10) >> 16 == 32, "has bad program headers")?;
        let table =
            bytes.get(word(7) as usize..).and_then(|rest| rest.get(..(word(11) & 0xffff) as usize * 32));
        let headers = table.ok_or(ExecError::Format("is cut short"))?.chunks(32).map(|entry| {
            let [kind, offset, link_address, stored, size, flags] =
                [0, 4, 8, 16, 20, 24].map(|at| word_at(entry, at));
            ProgramHeader { kind, offset, link_address, stored, size, flags }
        });
        Ok(Self {
            entry: word(6),
            table_offset: word(7),
            headers: headers.collect(),
            bytes: bytes.clone(),
            node,
        })
    }

    fn all(&self, kind: u32) -> impl Iterator<Item = ProgramHeader> {
        self.headers.iter().copied().filter(move |header| header.kind == kind)
    }

    fn stored(&self, offset: u32, size: u32) -> &[u8] {
        let rest = self.bytes.get(offset as usize..).unwrap_or_default();
        &rest[..rest.len().min(size as usize)]
    }

    fn interpreter(&self) -> Result<Option<&[u8]>, ExecError> {
        let Some(header) = self.all(PT_INTERP).next() else { return Ok(None) };
        let path = self.stored(header.offset, header.stored);
        require(
            (2..=PAGE).contains(&header.stored)
                && path.len() == header.stored as usize
                && path.ends_with(&[0]),
            "has a bad PT_INTERP",
        )?;
        Ok(path.split(|byte| *byte == 0).next())
    }

    fn stack_size(&self) -> Option<u32> {
        self.all(PT_GNU_STACK).next().map(|header| header.size).filter(|size| *size != 0)
    }

    fn is_our_loader(&self) -> bool {
        const EXPORT: &[u8] = b"\0hotreload_register\0";
        self.all(PT_LOAD).last().is_some_and(|data| data.size - data.stored.min(data.size) >= STATE_SIZE)
            && self.stored(0, 2 * PAGE).windows(EXPORT.len()).any(|window| window == EXPORT)
    }
}

fn translate(map: &LoadMap, link_address: u32) -> u32 {
    let segment = map.iter().find(|[_, first, size]| link_address.wrapping_sub(*first) < *size);
    segment.map_or(0, |[start, first, _]| start + link_address.wrapping_sub(*first))
}

impl Process {
    /// Starts a program as the kernel would, and runs the loader up to the program's entry point. A process can
    /// do so only once.
    pub fn exec(&self, exec: &Exec) -> Result<Outcome, ExecError> {
        assert!(self.layout.get().state == 0, "the process has already run a program");
        let program = self.open_executable(&exec.path)?;
        let given =
            |bytes: Arc<[u8]>| Executable::read(Node { inode: STAND_IN_INODE, contents: Some(bytes) });
        let loader = match (program.interpreter()?, &exec.loader) {
            (None, _) if program.is_our_loader() => None,
            (None, _) => return Err(ExecError::Static),
            (Some(_), Loader::StandIn) => Some(given(stand_in_loader())?),
            (Some(_), Loader::File(bytes)) => Some(given(bytes.clone())?),
            (Some(path), Loader::Interpreter) => Some(self.open_executable(path)?),
        };
        require(loader.as_ref().is_none_or(Executable::is_our_loader), "has another loader than this one")?;
        self.executable.replace(self.absolute(&exec.path));

        let program_map = self.map_executable(&program)?;
        let loader_map = loader.as_ref().map(|loader| self.map_executable(loader)).transpose()?;
        let own_map = loader_map.as_ref().unwrap_or(&program_map);
        let [data, _, data_size] = own_map[own_map.len() - 1];
        let stack_size = program.stack_size().or(loader.and_then(|loader| loader.stack_size()));
        let mut stack = Stack::new(self, stack_size.unwrap_or(DEFAULT_STACK).max(LEAST_STACK))?;

        let path = stack.push_string(&exec.path)?;
        let environment = stack.push_strings(&exec.environment)?;
        let arguments = stack.push_strings(&exec.arguments)?;
        let program_map_address = stack.push_map(&program_map)?;
        let loader_map_address = loader_map.as_ref().map_or(Ok(0), |map| stack.push_map(map))?;
        let auxiliary = [
            [AT_PAGESZ, PAGE],
            [AT_PHDR, program_map[0][0].wrapping_add(program.table_offset)],
            [AT_PHENT, 32],
            [AT_PHNUM, program.headers.len() as u32],
            [AT_BASE, loader_map.as_ref().map_or(0, |map| map[0][0])],
            [AT_ENTRY, translate(&program_map, program.entry)],
            [AT_SECURE, exec.is_secure.into()],
            [AT_EXECFN, path],
            [AT_NULL, 0],
        ];
        let count = [arguments.len() as u32];
        let pointer = stack.push_words(
            &[&count, &arguments[..], &[0], &environment, &[0], auxiliary.as_flattened()].concat(),
        )?;

        // Those that the kernel has made are not the loader's doing.
        self.kernel.borrow_mut().repeated_mappings = 0;
        let state = data + data_size - STATE_SIZE;
        self.layout.set(Layout {
            state,
            loader_text: own_map[0][0],
            stack_bottom: stack.bottom,
            stack: pointer,
        });
        let boot =
            Boot { state, stack: pointer, program_map: program_map_address, loader_map: loader_map_address };
        Ok(xtensa_fdpic_core::start(self, &boot))
    }

    /// Maps a file as the kernel maps a static program or a loader, and runs nothing. Returns each segment's run-time
    /// address, link-time address and size.
    pub fn map_as_kernel(&self, path: &[u8]) -> Result<Vec<[u32; 3]>, ExecError> {
        self.map_executable(&self.open_executable(path)?)
    }

    fn open_executable(&self, path: &[u8]) -> Result<Executable, ExecError> {
        self.kernel.borrow_mut().files = Some(self.files.clone());
        let cannot_open = |errno| ExecError::CannotOpen { path: String::from_utf8_lossy(path).into(), errno };
        Executable::read(self.look_up(path).map_err(cannot_open)?)
    }

    fn map_executable(&self, file: &Executable) -> Result<LoadMap, ExecError> {
        let segments = file
            .all(PT_LOAD)
            .map(|header| Ok([self.map_segment(file, header)?, header.link_address, header.size]));
        let map = segments.collect::<Result<LoadMap, ExecError>>()?;
        require(!map.is_empty(), "has no segments")?;
        if let Some(dynamic) = file.all(PT_DYNAMIC).next() {
            let holder = map.iter().find(|[_, first, size]| {
                dynamic
                    .link_address
                    .checked_sub(*first)
                    .is_some_and(|at| u64::from(at) + u64::from(dynamic.size) <= u64::from(*size))
            });
            if let Some([start, first, _]) = holder {
                require(dynamic.size != 0 && dynamic.size.is_multiple_of(8), "has a bad dynamic section")?;
                let distance = self.memory.borrow().code_distance;
                let start = if (distance..2 * distance).contains(start) { start - distance } else { *start };
                let last = self.bytes(start + (dynamic.link_address - first) + dynamic.size - 8, 4);
                require(last == [0; 4], "has a bad dynamic section")?;
            }
        }
        Ok(map)
    }

    fn map_segment(&self, file: &Executable, header: ProgramHeader) -> Result<u32, ExecError> {
        let lead = header.link_address % PAGE;
        let size = lead.checked_add(header.size).ok_or(ExecError::NoMemory)?;
        require(
            header.offset % PAGE == lead && size != 0 && header.stored <= header.size,
            "has a bad segment",
        )?;
        let (mut kernel, mut memory) = (self.kernel.borrow_mut(), self.memory.borrow_mut());
        let offset = header.offset - lead;
        if header.flags & PF_W == 0 && header.stored == header.size {
            let map = if header.flags & PF_X == 0 { Kernel::map_file } else { Kernel::map_code };
            match map(&mut kernel, &mut memory, &file.node, offset, size, Mapping::Text) {
                Ok(address) => return Ok(address + lead),
                Err(Errno::NO_MEMORY) => return Err(ExecError::NoMemory),
                Err(_) => require(file.stored(offset, size).len() == size as usize, "is cut short")?,
            }
        }
        let address = kernel.map_data_at_exec(&mut memory, size).map_err(|_| ExecError::NoMemory)?;
        // The kernel reads whole pages, and then clears the bss.
        memory.fill(address, size.next_multiple_of(PAGE), 0);
        memory.write(address + lead, file.stored(header.offset, size.next_multiple_of(PAGE) - lead));
        memory.fill(address + lead + header.stored, header.size - header.stored, 0);
        Ok(address + lead + if header.flags & PF_X == 0 { 0 } else { memory.code_distance })
    }
}

struct Stack<'a> {
    process: &'a Process,
    bottom: u32,
    pointer: u32,
}

impl<'a> Stack<'a> {
    fn new(process: &'a Process, size: u32) -> Result<Self, ExecError> {
        let mapped = process.kernel.borrow_mut().map_pages(&mut process.memory.borrow_mut(), size);
        let bottom = mapped.map_err(|_| ExecError::NoMemory)?;
        Ok(Self { process, bottom, pointer: bottom + size.next_multiple_of(PAGE) })
    }

    fn push(&mut self, bytes: &[u8], alignment: u32) -> Result<u32, ExecError> {
        self.pointer = self.pointer.saturating_sub(bytes.len() as u32) & !(alignment - 1);
        require(self.pointer >= self.bottom + PAGE / 4, "has too small a stack for its arguments")?;
        self.process.write_bytes(self.pointer, bytes);
        Ok(self.pointer)
    }

    fn push_string(&mut self, text: &[u8]) -> Result<u32, ExecError> {
        self.push(&[text, b"\0"].concat(), 1)
    }

    fn push_strings(&mut self, texts: &[Vec<u8>]) -> Result<Vec<u32>, ExecError> {
        let mut addresses =
            texts.iter().rev().map(|text| self.push_string(text)).collect::<Result<Vec<_>, _>>()?;
        addresses.reverse();
        Ok(addresses)
    }

    fn push_words(&mut self, words: &[u32]) -> Result<u32, ExecError> {
        self.push(&words.iter().flat_map(|word| word.to_le_bytes()).collect::<Vec<u8>>(), 16)
    }

    fn push_map(&mut self, map: &LoadMap) -> Result<u32, ExecError> {
        self.push_words(&[&[fdpic::LoadMap::heading_for(map.len() as u32)], map.as_flattened()].concat())
    }
}
