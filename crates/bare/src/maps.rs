//! A process's mappings, from /proc.

use xtensa_fdpic_abi::addr::Addr;
use xtensa_fdpic_abi::numbers::O_RDONLY;

use crate::file::File;
use crate::text::{Buffer, parse, split};

#[derive(Clone, Copy)]
pub struct Mapping {
    pub start: Addr,
    pub end: Addr,
    pub is_writable: bool,
}

pub enum Found {
    Mapping(Mapping),
    Nothing,
    /// There is no /proc, or it lists no mappings, as in Linux 6.5 without an MMU.
    Unknown,
}

/// The mapping of a process or thread that holds `address`.
pub fn find(process: u32, address: Addr) -> Found {
    // Only the start of each line is needed.
    let mut line = Buffer::<32>::default();
    let Ok(file) = File::open(line.str("/proc/").decimal(process).str("/maps").get(), O_RDONLY) else {
        return Found::Unknown;
    };
    let (mut found, mut buffer) = (Found::Unknown, [0; 128]);
    line.clear();
    'lines: while let bytes @ [_, ..] = file.read(&mut buffer) {
        for byte in bytes {
            if *byte != b'\n' {
                line.byte(*byte);
            } else if let Some(mapping) =
                read_line(line.get()).filter(|it| (it.start..it.end).contains(&address))
            {
                found = Found::Mapping(mapping);
                break 'lines;
            } else {
                found = Found::Nothing;
                line.clear();
            }
        }
    }
    file.close();
    found
}

fn read_line(line: &[u8]) -> Option<Mapping> {
    let (start, rest) = split(line, b'-');
    let (end, mode) = split(rest, b' ');
    let is_writable = matches!(mode, [_, b'w', _, b'p', ..]);
    Some(Mapping { start: Addr::new(parse(start, 16)?), end: Addr::new(parse(end, 16)?), is_writable })
}
