//! `/etc/ld.so.cache`, as uClibc-ng's ldconfig writes it. A cache that makes no sense is ignored.

use crate::linker::Mode;
use crate::platform::{Errno, Mapping};
use crate::support::{File, give_back};
use crate::{Linker, Platform, Result, Str, Text, limits};

const SIGNATURE: [u32; 3] =
    [u32::from_le_bytes(*b"ld.s"), u32::from_le_bytes(*b"o-1."), u32::from_le_bytes(*b"7.0\0")];
const HEADER_SIZE: u32 = 16;
const ENTRY_SIZE: u32 = 12;
/// The kinds of entry that stock accepts: 1, 2 and 4.
const ACCEPTED_KINDS: u32 = 1 << 1 | 1 << 2 | 1 << 4;

impl<P: Platform> Linker<P> {
    /// The path in the next entry for `name`, from entry `index` on.
    #[inline(never)]
    pub(super) fn cached_path(self, name: Str<P>, index: &mut u32) -> Result<Option<Str<P>>> {
        if !self.is(Mode::CACHE_TRIED) {
            self.map_cache(name)?;
            self.enter(Mode::CACHE_TRIED);
        }
        if self.cache() == 0 {
            return Ok(None);
        }
        let count = self.platform.load_whole(self.cache() + 12);
        let strings = HEADER_SIZE + count * ENTRY_SIZE;
        let string = |offset: u32| {
            (offset < self.cache_size() - strings)
                .then(|| Str::at(self.platform, self.cache() + strings + offset))
        };
        while *index < count {
            let entry = self.cache() + HEADER_SIZE + *index * ENTRY_SIZE;
            let word = |index: u32| self.platform.load_whole(entry + index * 4);
            *index += 1;
            if word(0) < 32
                && ACCEPTED_KINDS >> word(0) & 1 != 0
                && string(word(1)).is_some_and(|key| key.equals(name))
                && let Some(path) = string(word(2))
            {
                return Ok(Some(path));
            }
        }
        Ok(None)
    }

    /// Only a shortage is a failure, since searching without the cache might find another `library`.
    #[inline(never)]
    fn map_cache(self, library: Str<P>) -> Result<()> {
        let path = Str::constant(self.platform, Text::CachePath);
        let mapped = File::open(self.platform, path.address()).and_then(|file| {
            let size = file.info.size;
            self.set_cache_size(size);
            let mapped =
                match file.info.is_regular && (HEADER_SIZE..=limits::CONFIGURATION_SIZE).contains(&size) {
                    true => self.platform.map_file(file.descriptor, 0, size, Mapping::Data),
                    false => Err(Errno::INVALID),
                };
            file.close();
            mapped
        });
        match mapped {
            Ok(cache) => self.set_cache(cache),
            Err(errno) if errno.is_shortage() => {
                self.forget_error();
                return Err(self.fail(library, Text::CannotUseCache, errno.0, 0));
            }
            Err(_) => return Ok(()),
        }
        let word = |index: u32| self.platform.load_whole(self.cache() + index * 4);
        let is_sound = word(0) == SIGNATURE[0]
            && word(1) == SIGNATURE[1]
            && word(2) & 0x00ff_ffff == SIGNATURE[2]
            && word(3) <= (self.cache_size() - HEADER_SIZE) / ENTRY_SIZE
            && Str::at(self.platform, self.cache() + self.cache_size() - 1).is_empty();
        if !is_sound {
            self.unmap_cache();
        }
        Ok(())
    }

    #[inline(never)]
    fn unmap_cache(self) {
        if self.cache() != 0 {
            give_back(self.platform, self.cache(), self.cache_size());
            self.set_cache(0);
        }
    }

    /// Ends a round of searches. The next one sees a new cache.
    pub(crate) fn forget_cache(self) {
        self.unmap_cache();
        self.leave(Mode::CACHE_TRIED);
    }
}
