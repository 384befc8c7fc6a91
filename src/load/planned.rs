//! Loading a library as the start's plan says.

use super::cache::Cache;
use super::image::Image;
use super::needed::load_needed;
use super::request::{Purpose, Request};
use crate::handles::{Object, Str};
use crate::plan::Plan;
use crate::plan::format::{self, Heading};
use crate::platform::Platform;
use crate::process::Held;
use crate::texts::Text;

/// As [`load_needed`], with the same result. The plan is left unless that is the one it expects.
pub fn load_planned<P: Platform>(held: Held, name: Str<P>, requester: Object<P>) -> Option<Object<P>> {
    let plan = Plan::of(requester.linker());
    let Some(step) = plan.take_step(held) else { return load_needed(held, name, requester) };
    let found = match step.paths() {
        format::LOADED => plan.object(step.number()),
        paths => try_paths(held, name, requester, paths, step.name_hash()),
    };
    let found = found.or_else(|| load_needed(held, name, requester));
    let cause = match found {
        None if step.number() != format::ABSENT => Text::PlanOutdated,
        Some(_) if found != plan.object(step.number()) => Text::PlanOutdated,
        Some(object) if Image::of(object).file_name_hash() != step.name_hash() => Text::PlanOutdated,
        Some(object) if step.record() != 0 => plan.objection_to(object, step.record()),
        _ => Text::Nothing,
    };
    if cause != Text::Nothing {
        plan.leave(found.map_or(name, Object::path), cause);
    }
    found
}

/// They are the first that a search would try while there is no cache, so whichever has a library has the right one.
/// Any failure is left for the search to meet again.
fn try_paths<P: Platform>(
    held: Held,
    name: Str<P>,
    requester: Object<P>,
    paths: u32,
    name_hash: u32,
) -> Option<Object<P>> {
    let linker = requester.linker();
    let request = Request { linker, name, requester: Some(requester), purpose: Purpose::Library };
    let block = Plan::of(linker).block(paths, Heading::BYTES).filter(|_| paths != format::SEARCH)?;
    let (mut path, count) = (Str::new(linker.platform, block.get() + Heading::BYTES), linker.object_count());
    let mut found = Ok(None);
    while found == Ok(None) && !path.is_empty() && Cache::of(linker).is_absent(held, name) {
        linker.scratch(held).cleared().push_str(path);
        path = path.skip(linker.scratch(held).length() + 1);
        found = request.try_scratch_path(held);
    }
    linker.log().forget_error();
    let object = found.ok()??;
    // One that was loaded already is left to the search, which finds it again.
    (linker.object_count() != count).then(|| Image::of(object).set_file_name_hash(name_hash))?;
    Some(object)
}
