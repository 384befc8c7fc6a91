//! Loading what objects need, breadth first.

use super::image::Image;
use super::planned::load_planned;
use super::request::find_by_name;
use crate::diagnostics::{Result, STANDARD_OUTPUT};
use crate::handles::{Linker, Object, Str};
use crate::platform::Platform;
use crate::process::{Held, Mode};
use crate::texts::Text;

/// Resolves the DT_NEEDED entries of `first` and of every later object, the ones that this adds included.
pub fn load_dependencies<P: Platform>(held: Held, first: Object<P>) -> Result<()> {
    let linker = first.linker();
    for object in first.and_later() {
        let image = Image::of(object);
        for index in 0..image.needed_count() {
            let name = image.needed_names().cell(index).get();
            let mut found = load_planned(held, name, object);
            linker.platform.observe_library(name, found);
            if found.is_none() && object.elf().is_auxiliary(index) {
                linker.log().forget_error();
                found = Some(object);
            }
            image.needed().cell(index).set(found);
            if found.is_none() {
                miss_library(linker, name)?;
            }
        }
    }
    Ok(())
}

#[cold]
fn miss_library<P: Platform>(linker: Linker<P>, name: Str<P>) -> Result<()> {
    if !linker.is(Mode::LIST) {
        return linker.carry_on();
    }
    let log = linker.log();
    log.print(STANDARD_OUTPUT, Text::ListMissing, name, 0, 0);
    log.begin_failing();
    // A file that was there but would not do deserves its explanation.
    if log.is_absence_of(name) {
        log.forget_error();
    } else {
        log.report_fatal();
    }
    Ok(())
}

/// Fails, or at start reports, for each version that a dependency lacks.
pub fn check_needed_versions<P: Platform>(held: Held, object: Object<P>) -> Result<()> {
    let mut needs = object.elf().needs();
    while needs.advance()? {
        if !needs.is_weak()
            && let Some(library) = find_by_name(object.linker(), held, needs.file)
            && !library.elf().satisfies(needs.name)
        {
            library.fail_with(Text::MissingVersion, needs.name, object.path());
            object.linker().carry_on()?;
        }
    }
    Ok(())
}
