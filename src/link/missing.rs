//! Saying which symbols nothing defines.

use crate::diagnostics::{Failed, Result};
use crate::elf::Symbol;
use crate::platform::Platform;
use crate::process::Mode;
use crate::texts::Text;

/// With its joints, the list of missing symbols then still fits the error buffer.
const LONGEST_LIST: u32 = 720;

#[cold]
pub fn fail<P: Platform>(reference: Symbol<P>) -> Failed {
    reference.name().map_or(Failed, |name| reference.object.lacks_symbol(name, reference.version()))
}

/// Dooms the load, which goes on to find the others. A start prints a line for each. A dlopen has one message, and
/// stops when that is full.
#[cold]
pub fn add<P: Platform>(reference: Symbol<P>, is_first_of_object: bool) -> Result<()> {
    let (object, log, name) = (reference.object, reference.object.log(), reference.name()?);
    let error = log.error();
    if !object.linker().is(Mode::RUNNING) {
        fail(reference);
        log.report_fatal();
    } else if !log.has_error() {
        fail(reference);
        log.begin_failing();
    } else if error.length() + name.len() + if is_first_of_object { object.path().len() } else { 0 }
        > LONGEST_LIST
    {
        error.format(Text::AndMore, 0, 0, 0);
        return Err(Failed);
    } else {
        error.format(if is_first_of_object { Text::AnotherFile } else { Text::Comma }, object.path(), 0, 0);
        error.format(Text::Itself, name, 0, 0);
    }
    Ok(())
}
