//! What /proc says of processes.

use xtensa_fdpic_abi::errno::SysResult;
use xtensa_fdpic_abi::numbers::*;
use xtensa_fdpic_bare::file::File;
use xtensa_fdpic_bare::system;
use xtensa_fdpic_bare::text::{Buffer, items, parse, split};

/// In /proc/PID/stat, counted from 0 after the name.
const STACK_FIELD: usize = 25;
/// In a `struct linux_dirent64`.
const NAME_OFFSET: usize = 19;

pub type PathBuffer = [u8; 512];

pub struct Path(pub Buffer<40>);

impl Path {
    pub fn of(process: u32, name: &str) -> Self {
        let mut path = Buffer::default();
        path.str("/proc/").decimal(process).byte(b'/').str(name);
        Self(path)
    }

    pub fn open(&self, flags: u32) -> SysResult<File> {
        File::open(self.0.get(), flags)
    }

    /// Nothing if it cannot be read.
    pub fn read<'a>(&self, buffer: &'a mut [u8]) -> &'a [u8] {
        let Ok(file) = self.open(O_RDONLY) else { return b"" };
        let text = file.read(buffer);
        file.close();
        text
    }

    pub fn read_link<'a>(&self, buffer: &'a mut PathBuffer) -> &'a [u8] {
        let size = system::read_link(&self.0, buffer);
        buffer.get(..size.unwrap_or(0) as usize).unwrap_or_default()
    }
}

/// Where a process's stack starts, which without an MMU tells its memory from all others; 0 if it is not known.
pub fn stack_start(process: u32) -> u32 {
    let mut buffer = [0; 400];
    let line = Path::of(process, "stat").read(&mut buffer);
    let after_name = line.iter().rposition(|byte| *byte == b')').and_then(|end| line.get(end + 2..));
    items(after_name.unwrap_or_default(), b' ')
        .nth(STACK_FIELD)
        .and_then(|field| parse(field, 10))
        .unwrap_or(0)
}

/// The numbers among a folder's names.
pub struct Ids {
    folder: File,
    start: usize,
    end: usize,
    entries: [u8; 128],
}

impl Ids {
    pub fn of_processes() -> Self {
        Self::new(File::open(b"/proc", O_RDONLY))
    }

    pub fn of_threads(process: u32) -> Self {
        Self::new(Path::of(process, "task").open(O_RDONLY))
    }

    fn new(folder: SysResult<File>) -> Self {
        Self { folder: folder.unwrap_or(File(u32::MAX)), start: 0, end: 0, entries: [0; 128] }
    }
}

impl Iterator for Ids {
    type Item = u32;

    fn next(&mut self) -> Option<u32> {
        loop {
            if self.start >= self.end {
                let read = system::read_folder(self.folder.0, &mut self.entries);
                (self.start, self.end) = (0, read.ok().filter(|size| *size != 0)? as usize);
            }
            let entry = self.entries.get(self.start..)?;
            // No entry is longer than the buffer, so one byte holds its length.
            self.start += usize::from(*entry.get(16)?);
            if let Some(id) = parse(split(entry.get(NAME_OFFSET..)?, 0).0, 10) {
                return Some(id);
            }
        }
    }
}

impl Drop for Ids {
    fn drop(&mut self) {
        self.folder.close();
    }
}
