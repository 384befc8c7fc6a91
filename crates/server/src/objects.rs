//! The documents that gdb reads in parts.

use xtensa_fdpic_bare::numbers::*;
use xtensa_fdpic_bare::text::{Buffer, Text, split};
use xtensa_fdpic_remote::{Object, escape};

use crate::load_map::LoadMap;
use crate::procfs::Path;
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
    #[inline(never)]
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

#[inline(never)]
pub fn add_binary(reply: &mut Text, bytes: &[u8]) {
    bytes.iter().for_each(|byte| escape(*byte, |byte| _ = reply.byte(byte)));
}

impl Session {
    #[inline(never)]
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

    #[inline(never)]
    fn describe_program(&self, window: &mut Window) {
        window.add(Path::of(self.selected.0, "exe").read_link(&mut [0; 512]));
    }

    #[inline(never)]
    fn describe_map(&self, which: u32, window: &mut Window) {
        let (map, memory) = (LoadMap::of(self.selected, which), &self.process.memory);
        let words = if map.0 == 0 { 0 } else { 1 + 3 * map.count(memory) };
        (0..words).for_each(|index| window.add(&memory.word(map.0 + 4 * index).to_le_bytes()));
    }

    #[inline(never)]
    fn describe_threads(&mut self, window: &mut Window) {
        let (mut line, mut name, prefix) = (Buffer::<96>::default(), [0; 16], self.named_process());
        window.add(b"<threads>");
        for thread in self.process.threads.shown() {
            crate::session::add_thread(line.clear().str("<thread id=\""), prefix, thread.id)
                .str("\" name=\"");
            for byte in split(Path::of(thread.id.0, "comm").read(&mut name), b'\n').0 {
                let is_plain = matches!(byte, b' '..=b'~') && !matches!(byte, b'"' | b'&' | b'<');
                line.byte(if is_plain { *byte } else { b'?' });
            }
            window.add(line.str("\"/>").get());
        }
        window.add(b"</threads>");
    }
}
