//! What some libraries' names mean.

use crate::handles::Str;
use crate::platform::Platform;
use crate::process::Traits;
use crate::texts::Text;

pub fn traits_of<P: Platform>(soname: Str<P>) -> Traits {
    if soname.after(Text::LibcName).is_some() || soname.after(Text::LibdlName).is_some() {
        Traits::LIBC
    } else if soname.after(Text::LibstdcxxName).is_some() {
        // It leaks each time that it starts, and leaves callbacks in libc. glibc never unloads it either.
        Traits::NO_DELETE
    } else {
        Traits::empty()
    }
}

/// Stock has several names and versions, and we stand in for all.
pub fn is_loader<P: Platform>(name: Str<P>) -> bool {
    name.after(Text::LoaderName).is_some()
}

/// Whether this is a name, with any version, of one of the libraries that have been made part of libc.
#[cold]
pub fn is_absorbed<P: Platform>(name: Str<P>) -> bool {
    let length = name.until(b'.'.into());
    let version = name.skip(length).after(Text::SharedSuffix);
    version.is_some_and(|version| version.is_empty() || version.begins(b'.'))
        && name.word_index(length, Text::AbsorbedLibraries).is_some()
}

pub fn libc<P: Platform>(platform: P) -> Str<P> {
    Str::constant(platform, Text::Libc)
}
