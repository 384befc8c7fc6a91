//! `LD_PRELOAD`, `--preload` and `/etc/ld.so.preload`. As in glibc, a failure is only a warning: a bad entry in
//! the file would otherwise stop every program on the board, the shell that could mend it included.

use super::state::Start;
use crate::addr::{FileOffset, Ram};
use crate::diagnostics::{Result, Trace};
use crate::handles::Str;
use crate::limits;
use crate::load::load_needed;
use crate::memory::Memory;
use crate::platform::{Errno, Platform};
use crate::support::File;
use crate::texts::Text;

impl<P: Platform> Start<P> {
    pub(super) fn load_preloads(self) {
        for list in [self.preload(), self.command_preload()].into_iter().flatten() {
            self.preload_list(list, false);
        }
        let path = Str::constant(self.platform, Text::PreloadPath);
        let read = match File::open(path) {
            Ok(file) => self.preload_from_file(&file, path),
            Err(Errno::NO_ENTRY | Errno::NOT_FOLDER) => Ok(()),
            Err(errno) => Err(self.log().fail(path, Text::CannotOpen, errno.0, 0)),
        };
        if read.is_err() {
            self.log().report(Text::Warning);
        }
    }

    /// For `LD_DEBUG=crash`. It needs no other library, and is loaded last, so that it is initialised first.
    pub(super) fn load_crash_library(self) {
        let name = || Str::constant(self.platform, Text::CrashLibrary);
        if self.log().traces(Trace::CRASH)
            && load_needed(self.held(), name(), self.linker.program()).is_none()
        {
            self.log().report(Text::PreloadWarning);
        }
    }

    /// Closes the file.
    #[cold]
    fn preload_from_file(self, file: &File<P>, path: Str<P>) -> Result<()> {
        let size = file.info.size;
        let block = match file.info.is_regular && size <= limits::CONFIGURATION_SIZE {
            true => self.linker.allocate(self.held(), size + 1, path),
            false => Err(self.log().fail(path, Text::NotList, 0, 0)),
        };
        let read = block.map(|block| (block.get(), file.read(block.get(), size, FileOffset::NULL)));
        file.close();
        let (block, read) = read?;
        let text = Str::new(self.platform, block);
        let result = match read {
            Err(errno) => Err(self.log().fail(path, Text::CannotRead, errno.0, 0)),
            Ok(()) => narrow(self.platform, block, size)
                .map(|()| self.preload_list(text.after(Text::ByteOrderMark).unwrap_or(text), true))
                .map_err(|cause| self.log().fail(path, cause, 0, 0)),
        };
        self.linker.free(self.held(), block, size + 1);
        result
    }

    #[cold]
    fn preload_list(self, mut rest: Str<P>, has_comments: bool) {
        let ends_name =
            |byte: u32| byte <= b' '.into() || byte == b':'.into() || (has_comments && byte == b'#'.into());
        while !rest.is_empty() {
            let mut length = 0;
            while !ends_name(rest.skip(length).first()) {
                length += 1;
            }
            if length != 0 {
                self.preload_one(rest, length);
            } else if rest.begins(b'#') {
                while !matches!(rest.skip(length).first() as u8, 0 | b'\n' | b'\r') {
                    length += 1;
                }
            }
            rest = rest.skip(length.max(1));
        }
    }

    fn preload_one(self, item: Str<P>, length: u32) {
        let loaded =
            self.linker.allocate(self.held(), length + 1, self.log().program_name()).is_ok_and(|name| {
                self.platform.put_copy(name.get(), item.start(), length);
                let loaded =
                    load_needed(self.held(), Str::new(self.platform, name.get()), self.linker.program());
                self.linker.free(self.held(), name.get(), length + 1);
                loaded.is_some()
            });
        if !loaded {
            self.log().report(Text::PreloadWarning);
        }
    }
}

/// Makes a string of a file's `size` bytes. UTF-16, as Windows saves it, is rewritten in place if it is all ASCII.
#[cold]
fn narrow<P: Platform>(platform: P, block: Ram, size: u32) -> core::result::Result<(), Text> {
    const MARK: u32 = 0xfeff;
    let text = Str::new(platform, block);
    if text.len() == size {
        return Ok(());
    } else if !size.is_multiple_of(2) {
        return Err(Text::NotList);
    }
    let low = u32::from(text.is_empty() || text.begins(0xfe));
    let mut length = 0;
    for pair in (0..size / 2).map(|index| text.skip(index * 2)) {
        match pair.skip(low).first() | pair.skip(1 - low).first() << 8 {
            MARK => continue,
            0 => return Err(Text::NotList),
            unit @ ..0x80 => platform.put_byte(block + length, unit as u8),
            _ => return Err(Text::NotUtf8),
        }
        length += 1;
    }
    platform.put_byte(block + length, 0);
    Ok(())
}
