//! `LD_PRELOAD`, `--preload` and `/etc/ld.so.preload`. As in glibc, a failure is only a warning: a bad entry in
//! the file would otherwise stop every program on the board, the shell that could mend it included.

use crate::platform::Errno;
use crate::support::File;
use crate::{Linker, Platform, Result, Str, Text, limits};

impl<P: Platform> Linker<P> {
    #[inline(never)]
    pub(super) fn load_preloads(self) {
        for list in [self.preload(), self.command_preload()].into_iter().flatten() {
            self.preload_list(list, false);
        }
        let path = Str::constant(self.platform, Text::PreloadPath);
        let read = match File::open(self.platform, path.address()) {
            Ok(file) => self.preload_from_file(&file, path),
            Err(Errno::NO_ENTRY | Errno::NOT_FOLDER) => Ok(()),
            Err(errno) => Err(self.fail(path, Text::CannotOpen, errno.0, 0)),
        };
        if read.is_err() {
            self.report(Text::Warning);
        }
    }

    /// Closes the file.
    #[cold]
    #[inline(never)]
    fn preload_from_file(self, file: &File<P>, path: Str<P>) -> Result<()> {
        let size = file.info.size;
        let block = match file.info.is_regular && size <= limits::CONFIGURATION_SIZE {
            true => self.allocate(size + 1, path),
            false => Err(self.fail(path, Text::NotList, 0, 0)),
        };
        let read = block.map(|block| (Str::at(self.platform, block.get()), file.read(block.get(), size, 0)));
        file.close();
        let (text, read) = read?;
        let result = match read {
            Err(errno) => Err(self.fail(path, Text::CannotRead, errno.0, 0)),
            Ok(()) => narrow(text, size)
                .map(|()| self.preload_list(text.after(Text::ByteOrderMark).unwrap_or(text), true))
                .map_err(|cause| self.fail(path, cause, 0, 0)),
        };
        self.heap().free(text.address(), size + 1);
        result
    }

    #[cold]
    #[inline(never)]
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
        let loaded = self.allocate(length + 1, self.program_name()).is_ok_and(|name| {
            self.platform.copy(name.get(), item.address(), length);
            let loaded = self.load_needed(Str::at(self.platform, name.get()), self.program());
            self.heap().free(name.get(), length + 1);
            loaded.is_some()
        });
        if !loaded {
            self.report(Text::PreloadWarning);
        }
    }
}

/// Makes a string of a file's `size` bytes. UTF-16, as Windows saves it, is rewritten in place if it is all ASCII.
#[cold]
#[inline(never)]
fn narrow<P: Platform>(text: Str<P>, size: u32) -> core::result::Result<(), Text> {
    const MARK: u32 = 0xfeff;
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
            unit @ ..0x80 => text.platform.store_byte(text.address() + length, unit as u8),
            _ => return Err(Text::NotUtf8),
        }
        length += 1;
    }
    text.platform.store_byte(text.address() + length, 0);
    Ok(())
}
