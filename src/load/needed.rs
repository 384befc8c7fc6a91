//! Loading one library that an object needs, by a search.

use super::request::{Purpose, Request};
use crate::diagnostics::STANDARD_OUTPUT;
use crate::handles::{Object, Str};
use crate::platform::Platform;
use crate::process::{Held, Mode};
use crate::texts::Text;

/// On `None` the reason is in the error buffer.
pub fn load_needed<P: Platform>(held: Held, name: Str<P>, requester: Object<P>) -> Option<Object<P>> {
    let linker = requester.linker();
    let count = linker.object_count();
    let object =
        Request { linker, name, requester: Some(requester), purpose: Purpose::Library }.find(held).ok()??;
    if linker.is(Mode::LIST) && linker.object_count() != count {
        list(name, object);
    }
    Some(object)
}

#[cold]
pub fn list<P: Platform>(name: Str<P>, object: Object<P>) {
    object.log().print(STANDARD_OUTPUT, Text::ListFound, name, object.path(), object.elf().base());
}
