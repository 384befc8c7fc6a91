//! `/etc/ld.so.cache`, as uClibc-ng's ldconfig writes it.

use crate::addr::Addr;
use crate::handles::Str;
use crate::memory::Memory;
use crate::platform::Platform;

const SIGNATURE: [u32; 3] =
    [u32::from_le_bytes(*b"ld.s"), u32::from_le_bytes(*b"o-1."), u32::from_le_bytes(*b"7.0\0")];
pub const HEADER_SIZE: u32 = 16;
const ENTRY_SIZE: u32 = 12;
/// The kinds of entry that stock accepts: 1, 2 and 4.
const ACCEPTED_KINDS: u32 = 1 << 1 | 1 << 2 | 1 << 4;

/// The file's bytes, which are at least a header.
#[derive(Clone, Copy)]
pub struct Contents<P> {
    pub platform: P,
    pub start: Addr,
    pub size: u32,
}

impl<P: Platform> Contents<P> {
    fn word(self, offset: u32) -> u32 {
        self.platform.read(self.start + offset)
    }

    pub fn is_sound(self) -> bool {
        self.word(0) == SIGNATURE[0]
            && self.word(4) == SIGNATURE[1]
            && self.word(8) & 0x00ff_ffff == SIGNATURE[2]
            && self.word(12) <= (self.size - HEADER_SIZE) / ENTRY_SIZE
            && Str::new(self.platform, self.start + (self.size - 1)).is_empty()
    }

    /// The path in the next entry for `name`, from entry `index` on. The contents must be sound.
    pub fn next_path(self, name: Str<P>, index: &mut u32) -> Option<Str<P>> {
        let count = self.word(12);
        let strings = HEADER_SIZE + count * ENTRY_SIZE;
        let string = |offset: u32| {
            (offset < self.size - strings).then(|| Str::new(self.platform, self.start + strings + offset))
        };
        while *index < count {
            let entry = HEADER_SIZE + *index * ENTRY_SIZE;
            *index += 1;
            if let kind @ ..32 = self.word(entry)
                && ACCEPTED_KINDS >> kind & 1 != 0
                && string(self.word(entry + 4)).is_some_and(|key| key.equals(name))
                && let path @ Some(_) = string(self.word(entry + 8))
            {
                return path;
            }
        }
        None
    }
}
