//! `/etc/ld.so.cache`, mapped while one set of libraries is loaded. A cache that makes no sense is ignored.

use crate::addr::Addr;
use crate::diagnostics::Result;
use crate::handles::{Linker, Str};
use crate::libc::uclibc::cache::{Contents, HEADER_SIZE};
use crate::limits;
use crate::platform::{Errno, Mapping, Platform};
use crate::process::Held;
use crate::support::{File, fields, give_back, part};
use crate::texts::Text;

part! { pub struct Cache(linker: Linker); }

fields! {
    Cache in linker::CACHE {
        was_tried: bool,
        start: Addr,
        size: u32,
    }
}

impl<P: Platform> Cache<P> {
    pub(super) fn is_mapped(self) -> bool {
        !self.start().is_null()
    }

    fn contents(self) -> Contents<P> {
        Contents { platform: self.platform, start: self.start(), size: self.size() }
    }

    /// The path in the next entry for `name`, from entry `index` on.
    pub(super) fn next_path(self, _: Held, name: Str<P>, index: &mut u32) -> Result<Option<Str<P>>> {
        self.try_once(name)?;
        Ok(if self.is_mapped() { self.contents().next_path(name, index) } else { None })
    }

    /// Whether a search for `library` is sure to meet no cache. If not, a failure may be waiting.
    pub(super) fn is_absent(self, _: Held, library: Str<P>) -> bool {
        self.try_once(library).is_ok() && !self.is_mapped()
    }

    fn try_once(self, library: Str<P>) -> Result<()> {
        if !self.was_tried() {
            self.map(library)?;
            self.set_was_tried(true);
        }
        Ok(())
    }

    /// Only a shortage is a failure, since searching without the cache might find another `library`.
    fn map(self, library: Str<P>) -> Result<()> {
        let mapped = File::open(Str::constant(self.platform, Text::CachePath)).and_then(|file| {
            let size = file.info.size;
            self.set_size(size);
            let mapped =
                match file.info.is_regular && (HEADER_SIZE..=limits::CONFIGURATION_SIZE).contains(&size) {
                    true => self.platform.map_file(file.descriptor, 0, size, Mapping::Data),
                    false => Err(Errno::INVALID),
                };
            file.close();
            mapped
        });
        match mapped {
            Ok(start) => self.set_start(Addr::new(start)),
            Err(errno) if errno.is_shortage() => {
                return Err(self.linker.log().fail_instead(library, Text::CannotUseCache, errno.0));
            }
            Err(_) => return Ok(()),
        }
        if !self.contents().is_sound() {
            self.unmap();
        }
        Ok(())
    }

    fn unmap(self) {
        if self.is_mapped() {
            give_back(self.platform, self.start(), self.size());
            self.set_start(Addr::NULL);
        }
    }

    /// Ends a round of searches. The next one sees a new cache.
    pub fn forget(self, _: Held) {
        self.unmap();
        self.set_was_tried(false);
    }
}
