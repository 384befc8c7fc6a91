//! Which modules get a copy of their text.

use xtensa_fdpic_bare::text::{Buffer, items};

use crate::procfs::Path;

pub const LONGEST_LIST: usize = 1000;

pub struct Copies {
    names: Buffer<{ LONGEST_LIST + 1 }>,
}

impl Copies {
    /// An empty list is the default.
    pub fn choose(&mut self, names: &[u8]) {
        self.names.clear().bytes(names);
    }

    pub fn includes(&self, link: &Path, by_default: bool) -> bool {
        let (names, mut buffer) = (self.names.get(), [0; 512]);
        if names.is_empty() {
            return by_default;
        }
        let file = stem(link.read_link(&mut buffer));
        items(names, b',')
            .any(|name| name == b"all" || stem(name) == file || stem(name) == b"libc" && file == b"libuClibc")
    }
}

/// A file's name without its folder, `.so` or version, so that a library answers to the names of its links.
fn stem(path: &[u8]) -> &[u8] {
    let start = path.iter().rposition(|byte| *byte == b'/').map_or(0, |slash| slash + 1);
    let name = path.get(start..).unwrap_or_default();
    let ends_at = |index: &usize| {
        matches!(
            name.get(*index..),
            Some([b'.', b's', b'o'] | [b'.', b's', b'o', b'.', ..] | [b'-', b'0'..=b'9', ..])
        )
    };
    name.get(..(0..name.len()).find(ends_at).unwrap_or(name.len())).unwrap_or_default()
}
