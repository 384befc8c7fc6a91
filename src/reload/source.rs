//! Opening a new version, from wherever it comes.

use super::module::{Module, Modules};
use crate::addr::Addr;
use crate::diagnostics::Result;
use crate::dl::open::{OpenFlags, Opening};
use crate::handles::{Linker, Object, Str};
use crate::load::{Purpose, Request};
use crate::platform::{Errno, Platform};
use crate::process::{Guard, Loading};
use crate::support::{File, write_all};
use crate::texts::Text;

/// Where a version comes from.
#[derive(Clone, Copy)]
pub enum Source {
    Path(u32),
    Descriptor(u32),
    Buffer {
        address: u32,
        size: u32,
    },
    /// No version: empty the slots and forget the table.
    Unregister,
}

/// A wish for a new version of a module.
pub struct Wish<P> {
    pub linker: Linker<P>,
    pub module: Module<P>,
    pub caller: Addr,
}

impl<P: Platform> Wish<P> {
    pub fn open(&self, guard: &mut Guard, loading: Loading, source: Source) -> Result<Object<P>> {
        let platform = self.linker.platform;
        match source {
            Source::Path(0) | Source::Buffer { address: 0, .. } | Source::Unregister => {
                Err(Modules::of(self.linker).refuse(Text::NullSource))
            }
            Source::Path(path) => self.open_file(guard, loading, Str::at(platform, path), None),
            Source::Descriptor(descriptor) => self.open_descriptor(
                guard,
                loading,
                Str::constant(platform, Text::DescriptorName),
                descriptor,
            ),
            // Code has to come from a file: only mapping one makes the kernel flush the caches after the copy.
            Source::Buffer { address, size } => {
                let name = Str::constant(platform, Text::BufferName);
                let unusable = |errno: Errno| self.linker.log().fail(name, Text::NoTemporaryFile, errno.0, 0);
                let descriptor = platform.open_unnamed().map_err(unusable)?;
                let written = write_all(platform, descriptor, Addr::new(address), size).map_err(unusable);
                let opened = written.and_then(|()| self.open_descriptor(guard, loading, name, descriptor));
                platform.discard_contents(descriptor);
                platform.close(descriptor);
                opened
            }
        }
    }

    fn open_descriptor(
        &self,
        guard: &mut Guard,
        loading: Loading,
        name: Str<P>,
        descriptor: u32,
    ) -> Result<Object<P>> {
        match File::examine(name.platform, descriptor) {
            Ok(file) => self.open_file(guard, loading, name, Some(&file)),
            Err(errno) => Err(self.linker.log().fail(name, Text::CannotRead, errno.0, 0)),
        }
    }

    fn open_file(
        &self,
        guard: &mut Guard,
        loading: Loading,
        name: Str<P>,
        file: Option<&File<P>>,
    ) -> Result<Object<P>> {
        let requester = Some(self.linker.caller_at(guard.held(), self.caller));
        let request = Request { linker: self.linker, name, requester, purpose: Purpose::Private };
        Opening::new(request, OpenFlags::NOW, file)
            .open(guard, loading, |held, version| self.module.find_symbols(held, version, false))
    }
}
