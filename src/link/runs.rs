//! The tight loops. Linkers sort relocations, so most come in runs that differ only in place and addend.
//!
//! Each loop takes entries while they are of the plainest form, and returns the first one that is not; that
//! one gets the general treatment, and with it any error.

use crate::{Object, Platform, Segment};

pub const RELOCATION_SIZE: u32 = 12;

/// The link-time addresses at which a writable segment has room for an aligned value.
#[derive(Clone, Copy)]
pub struct Window {
    first: u32,
    /// The offsets from `first` that are below this are inside.
    span: u32,
    /// The run-time address of `first`.
    start: u32,
}

impl Window {
    #[inline(never)]
    pub fn new<P: Platform>(segment: Segment<P>, width: u32) -> Self {
        let lead = segment.start().wrapping_neg() & 3;
        let span = (segment.size() + 1).saturating_sub(lead + width);
        Self { first: segment.link_address().wrapping_add(lead), span, start: segment.start() + lead }
    }

    #[inline(always)]
    fn place(self, link_address: u32) -> Option<u32> {
        let offset = link_address.wrapping_sub(self.first);
        if offset >= self.span {
            return None;
        }
        // Kept as a second branch: LLVM would otherwise make booleans of both tests.
        if offset & 3 != 0 {
            core::hint::cold_path();
            return None;
        }
        Some(self.start + offset)
    }
}

/// Relocations with this very `info`, whose value is `base` plus the addend.
#[inline(never)]
pub fn add_base<P: Platform>(
    platform: P,
    mut entry: u32,
    end: u32,
    info: u32,
    base: u32,
    window: &Window,
) -> u32 {
    let window = *window;
    macro_rules! apply {
        ($index:literal) => {
            let this = entry + $index * RELOCATION_SIZE;
            if platform.load_whole(this + 4) != info {
                return this;
            }
            let Some(place) = window.place(platform.load_whole(this)) else { return this };
            platform.store(place, base.wrapping_add(platform.load_whole(this + 8)));
        };
    }
    // The last few are left to the caller, which saves testing for the end at every entry.
    let last_start = end.saturating_sub(4 * RELOCATION_SIZE);
    while entry <= last_start {
        apply!(0);
        apply!(1);
        apply!(2);
        apply!(3);
        entry += 4 * RELOCATION_SIZE;
    }
    entry
}

/// Relocations of one type whose `info` is below `info_limit`: each gets `stub` and its own address plus 1.
#[inline(never)]
pub fn defer<P: Platform>(
    platform: P,
    mut entry: u32,
    end: u32,
    info_limit: u32,
    stub: u32,
    window: &Window,
) -> u32 {
    let window = *window;
    let kind = info_limit & 0xff;
    while entry != end {
        let info = platform.load_whole(entry + 4);
        if info & 0xff != kind {
            break;
        }
        let Some(place) = window.place(platform.load_whole(entry)) else { break };
        if info >= info_limit {
            core::hint::cold_path();
            break;
        }
        platform.store(place, stub);
        platform.store(place + 4, entry + 1);
        entry += RELOCATION_SIZE;
    }
    entry
}

/// Entries of `STRIDE` bytes, .rofixup words or RELATIVE relocations, whose places hold link-time pointers
/// into the first segment or into the window's own.
#[inline(always)]
pub fn translate_in_place<P: Platform, const STRIDE: u32>(
    object: Object<P>,
    entry: u32,
    end: u32,
    window: &Window,
) -> u32 {
    match object.constants_map() {
        0 => translate_run::<P, STRIDE, false>(object, entry, end, window),
        _ => translate_run::<P, STRIDE, true>(object, entry, end, window),
    }
}

#[inline(never)]
fn translate_run<P: Platform, const STRIDE: u32, const HAS_MOVED_CONSTANTS: bool>(
    object: Object<P>,
    mut entry: u32,
    end: u32,
    window: &Window,
) -> u32 {
    let constants = object.constants().filter(|_| HAS_MOVED_CONSTANTS);
    let [constants_first, constants_size, constants_start] =
        constants.map_or([0; 3], |range| [range.link_address(), range.size(), range.start()]);
    let (platform, window) = (object.platform, *window);
    let text = object.segment_at(object.first_segment());
    let (text_first, text_size, text_start) = (text.link_address(), text.size(), text.start());
    while entry != end {
        if STRIDE == RELOCATION_SIZE && platform.load_whole(entry + 4) != crate::elf::constants::OLD_RELATIVE
        {
            break;
        }
        let Some(place) = window.place(platform.load_whole(entry)) else { break };
        let pointer = platform.load(place);
        let in_text = pointer.wrapping_sub(text_first);
        let in_constants = pointer.wrapping_sub(constants_first);
        if HAS_MOVED_CONSTANTS && in_constants <= constants_size {
            platform.store(place, constants_start + in_constants);
        } else if in_text < text_size {
            platform.store(place, text_start + in_text);
        } else {
            let in_data = pointer.wrapping_sub(window.first);
            if in_data >= window.span {
                break;
            }
            platform.store(place, window.start + in_data);
        }
        entry += STRIDE;
    }
    entry
}
