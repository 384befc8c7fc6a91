//! The tight loops. Linkers sort relocations, so most come in runs that differ only in place and addend.
//!
//! Each loop takes entries while they are of the plainest form, and returns the first one that is not; that
//! one gets the general treatment, and with it any error.

use super::links::Links;
use crate::addr::{Addr, LinkAddr, Ram};
use crate::arch::xtensa::descriptor::Descriptor;
use crate::elf::constants::OLD_RELATIVE;
use crate::elf::relocation::{RELOCATION_SIZE, Relocation};
use crate::elf::segment::Window;
use crate::handles::Str;
use crate::load::Image;
use crate::memory::{Memory, ToWord};
use crate::platform::Platform;
use crate::process::Held;

/// Stores a word at any alignment: packed structures hold pointers too.
pub fn put<P: Platform>(platform: P, place: Ram, value: impl ToWord) {
    put_word(platform, place, value.to_word());
}

fn put_word<P: Platform>(platform: P, place: Ram, value: u32) {
    if place.is_aligned(4) {
        return platform.put(place, value);
    }
    for index in 0..4 {
        platform.put_byte(place + index, (value >> (index * 8)) as u8);
    }
}

/// Relocations with this very `info`, whose value is `base` plus the addend.
#[inline(never)] // The loop needs every register.
pub fn add_base<P: Platform>(
    mut next: Relocation<P>,
    end: Addr,
    info: u32,
    base: Addr,
    window: &Window,
) -> Addr {
    let window = *window;
    macro_rules! apply {
        ($index:literal) => {
            let this = next.skip($index);
            if this.info() != info {
                return later_entry(next, $index);
            }
            let Some(place) = window.aligned_place(this.place()) else { return later_entry(next, $index) };
            this.platform.put(place, base + this.addend());
        };
    }
    // The last few are left to the caller, which saves testing for the end at every entry.
    let last_start = Addr::new(end.get().saturating_sub(4 * RELOCATION_SIZE));
    while next.entry <= last_start {
        apply!(0);
        apply!(1);
        apply!(2);
        apply!(3);
        next = next.skip(4);
    }
    next.entry
}

#[inline(never)] // LLVM would work each one out inside the loop, whether or not that ends.
fn later_entry<P: Platform>(relocation: Relocation<P>, count: u32) -> Addr {
    relocation.skip(count).entry
}

/// Relocations of one type whose `info` is below `info_limit`: each gets `stub` and its own address plus 1.
#[inline(never)] // The loop needs every register.
pub fn defer<P: Platform>(
    mut next: Relocation<P>,
    end: Addr,
    info_limit: u32,
    stub: Addr,
    window: &Window,
) -> Addr {
    let (window, kind) = (*window, info_limit & 0xff);
    while next.entry != end {
        let info = next.info();
        if info & 0xff != kind {
            break;
        }
        let Some(place) = window.aligned_place(next.place()) else { break };
        if info >= info_limit {
            core::hint::cold_path();
            break;
        }
        Descriptor::new(next.platform, place).fill(stub, next.entry + 1);
        next = next.skip(1);
    }
    next.entry
}

/// Relocations of the type in `info` for calls to other objects, which are bound at once. `links` must look
/// [plainly](Links::looks_plainly).
#[inline(never)] // The loop needs every register.
pub fn bind_calls<P: Platform>(
    held: Held,
    links: Links<P>,
    mut entry: Addr,
    end: Addr,
    info: u32,
    window: &Window,
) -> Addr {
    let platform = links.platform;
    while entry != end {
        let relocation = Relocation { platform, entry };
        let next_info = relocation.info();
        if (next_info ^ info) & 0xff != 0 {
            break;
        }
        let Some(place) = window.aligned_place(relocation.place()) else { break };
        let Some(function) = links.import_plainly(held, next_info >> 8) else { break };
        Descriptor::new(platform, place)
            .fill(function.run_at() + relocation.addend(), Image::of(function.object).got());
        entry += RELOCATION_SIZE;
    }
    entry
}

/// Replaces the link-time pointer at `place`.
pub fn translate_one<P: Platform>(image: Image<P>, place: Ram) {
    let linked = LinkAddr::new(Str::new(image.platform, place).four_bytes());
    put(image.platform, place, image.translate_pointer(linked));
}

/// Entries of `STRIDE` bytes, .rofixup words or RELATIVE relocations, whose places hold link-time pointers
/// into the first segment or into the window's own.
#[inline(never)] // The loop needs every register.
pub fn translate_in_place<P: Platform, const STRIDE: u32>(
    image: Image<P>,
    mut entry: Addr,
    end: Addr,
    window: &Window,
) -> Addr {
    // A pointer one past the constants is one of them.
    let (constants_first, constants_span, constants_start) = image
        .constants()
        .map(|range| (range.linked_at(), range.size() + 1, range.run_at()))
        .unwrap_or_default();
    let (platform, window, text) = (image.platform, *window, image.elf().text());
    let (text_first, text_size, text_start) = (text.linked_at(), text.size(), text.run_at());
    while entry != end {
        let relocation = Relocation { platform, entry };
        if STRIDE == RELOCATION_SIZE && relocation.info() != OLD_RELATIVE {
            break;
        }
        let Some(place) = window.aligned_place(relocation.place()) else { break };
        let pointer = LinkAddr::new(platform.get(place));
        if pointer.is_within(constants_first, constants_span) {
            platform.put(place, constants_start + (pointer - constants_first));
        } else if pointer.is_within(text_first, text_size) {
            platform.put(place, text_start + (pointer - text_first));
        } else {
            let Some(in_data) = window.place(pointer) else { break };
            platform.put(place, in_data);
        }
        entry += STRIDE;
    }
    entry
}
