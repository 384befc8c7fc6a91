//! The documents that gdb reads in parts.

use xtensa_fdpic_abi::fdpic::LoadMap;
use xtensa_fdpic_abi::numbers::*;
use xtensa_fdpic_abi::structure::Words;
use xtensa_fdpic_bare::text::{Buffer, split};
use xtensa_fdpic_remote::Object;

use crate::load_map::MOST_SEGMENTS;
use crate::procfs::Path;
use crate::reply::{add_binary, add_thread};
use crate::session::Session;

const DESCRIPTION: &str = "<target><architecture>xtensa</architecture><osabi>GNU/Linux</osabi></target>";

/// Keeps the part of a document that was asked for.
struct Window {
    to_skip: u32,
    room: u32,
    has_more: bool,
    part: Buffer<512>,
}

impl Window {
    fn add(&mut self, bytes: &[u8]) {
        for byte in bytes {
            if self.to_skip != 0 {
                self.to_skip -= 1;
            } else if self.room == 0 || self.part.room() == 0 {
                self.has_more = true;
            } else {
                self.room -= 1;
                self.part.byte(*byte);
            }
        }
    }
}

impl Session {
    pub fn read_object(&mut self, object: Object, offset: u32, size: u32) {
        let window = &mut Window { to_skip: offset, room: size, has_more: false, part: Buffer::default() };
        match object {
            Object::Description => window.add(DESCRIPTION.as_bytes()),
            Object::Threads => self.describe_threads(window),
            Object::ProgramPath => self.describe_program(window),
            Object::ProgramMap => self.describe_map(PTRACE_GETFDPIC_EXEC, window),
            Object::LoaderMap => self.describe_map(PTRACE_GETFDPIC_INTERP, window),
        }
        add_binary(self.reply.byte(if window.has_more { b'm' } else { b'l' }), window.part.get());
    }

    fn describe_program(&self, window: &mut Window) {
        window.add(Path::of(self.selected.0, "exe").read_link(&mut [0; 512]));
    }

    fn describe_map(&self, which: u32, window: &mut Window) {
        let map = self.process.memory.load_map(self.selected.load_map(which));
        let size = if map.at.is_null() { 0 } else { LoadMap::size(map.count().min(MOST_SEGMENTS)) };
        (0..size / 4).for_each(|index| window.add(&map.memory.word(map.at + 4 * index).to_le_bytes()));
    }

    fn describe_threads(&mut self, window: &mut Window) {
        let (mut line, mut name, prefix) = (Buffer::<96>::default(), [0; 16], self.named_process());
        window.add(b"<threads>");
        for thread in self.process.threads.shown() {
            add_thread(line.clear().str("<thread id=\""), prefix, thread.id).str("\" name=\"");
            for byte in split(Path::of(thread.id.0, "comm").read(&mut name), b'\n').0 {
                let is_plain = matches!(byte, b' '..=b'~') && !matches!(byte, b'"' | b'&' | b'<');
                line.byte(if is_plain { *byte } else { b'?' });
            }
            window.add(line.str("\"/>").get());
        }
        window.add(b"</threads>");
    }
}
