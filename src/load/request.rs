//! Someone's wish for a file, and the objects that may already answer it.

use super::image::Image;
use crate::elf::gnu_hash;
use crate::handles::{Linker, Object, Str};
use crate::libc::uclibc::names;
use crate::platform::Platform;
use crate::process::Held;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    Library,
    /// The program named on the loader's command line.
    Program,
    /// RTLD_NOLOAD.
    OnlyIfLoaded,
    /// A version of a hot-reloaded library, which is always a new object.
    Private,
}

#[derive(Clone, Copy)]
pub struct Request<P> {
    pub linker: Linker<P>,
    pub name: Str<P>,
    /// Whose search paths count.
    pub requester: Option<Object<P>>,
    pub purpose: Purpose,
}

/// The loaded object that answers to a name without a slash.
pub fn find_by_name<P: Platform>(linker: Linker<P>, _: Held, name: Str<P>) -> Option<Object<P>> {
    let hash = gnu_hash(name).0;
    for object in linker.objects() {
        let elf = object.elf();
        let by_soname = elf.soname_hash() == hash && elf.soname().is_some_and(|own| own.equals(name));
        let by_file = || Image::of(object).file_name_hash() == hash && object.path().base_name().equals(name);
        if (by_soname || by_file()) && object.is_shareable() {
            return Some(object);
        }
    }
    names::is_loader(name).then(|| linker.loader())
}

/// The loaded object that was opened as `path`, for when that file is gone.
pub fn find_by_path<P: Platform>(linker: Linker<P>, _: Held, path: Str<P>) -> Option<Object<P>> {
    linker.objects().find(|object| object.path().equals(path) && object.is_shareable())
}
