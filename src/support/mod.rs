//! What the loader has in place of a standard library.

mod buffer;
mod file;
mod heap;
mod lock;
mod record;
mod string;

pub use buffer::Buffer;
pub use file::{File, write_all};
pub use heap::{Heap, give_back};
pub use lock::{Lock, Owner};
pub use record::{Array, Cell, chain};
pub(crate) use record::{fields, flags_word, handle, part, record};

/// Keeps the stores before it before those after it, for a signal handler that reads what they change.
pub fn in_order() {
    core::sync::atomic::compiler_fence(core::sync::atomic::Ordering::SeqCst);
}

/// `alignment` is a power of two.
pub fn round_up(value: u32, alignment: u32) -> u32 {
    value.wrapping_add(alignment - 1) & !(alignment - 1)
}

/// Whether `size` bytes at `offset` lie within `total` bytes.
pub fn fits(offset: u32, size: u32, total: u32) -> bool {
    offset <= total && size <= total - offset
}
