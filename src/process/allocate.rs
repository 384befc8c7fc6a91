//! The heap, for those who hold the state lock.

use super::locks::Held;
use crate::addr::{NonNull, Ram};
use crate::diagnostics::Result;
use crate::handles::{Linker, Object, Str};
use crate::layout;
use crate::memory::Memory;
use crate::platform::Platform;
use crate::support::Heap;
use crate::texts::Text;

const _: () = assert!(layout::linker::HEAP.size == Heap::<()>::SIZE);

impl<P: Platform> Linker<P> {
    fn heap(self) -> Heap<P> {
        Heap::new(self.platform, self.place() + layout::linker::HEAP.offset)
    }

    /// Bytes that the loader has mapped for data, and how many bytes it has free.
    pub fn memory_use(self) -> (u32, u32) {
        (self.heap().mapped(), self.heap().spare())
    }

    /// Starts the heap with the rest of the loader's own page.
    pub(crate) fn start_heap(self, _: Held) {
        self.heap().adopt_rest_of_page(self.place() + Self::SIZE);
    }

    /// Lets the heap have what a block that is never freed leaves unused of its pages.
    pub(crate) fn adopt_slack(self, _: Held, start: Ram, size: u32) {
        self.heap().adopt_slack(start, size);
    }

    /// `size` bytes, not 0, of dirty memory at an address equal to `residue` modulo `alignment`.
    pub(crate) fn take(self, _: Held, size: u32, alignment: u32, residue: u32) -> Option<NonNull<Ram>> {
        if self.is_interrupted() { None } else { self.heap().take(size, alignment, residue) }
    }

    pub(crate) fn take_zeroed(self, held: Held, size: u32) -> Option<NonNull<Ram>> {
        let block = self.take(held, size, 8, 0)?;
        self.platform.put_zeros(block.get(), size);
        Some(block)
    }

    /// Zeroed memory, with `file` named if there is none.
    pub(crate) fn allocate(self, held: Held, size: u32, file: Str<P>) -> Result<NonNull<Ram>> {
        self.take_zeroed(held, size).ok_or_else(|| self.log().fail(file, Text::NoMemory, size, 0))
    }

    /// The null address is ignored.
    pub(crate) fn free(self, _: Held, block: Ram, size: u32) {
        self.heap().free(block, size);
    }

    /// Copies a string of `length` bytes from RAM to the heap.
    pub(crate) fn duplicate(self, held: Held, text: Str<P>, length: u32) -> Option<Str<P>> {
        let copy = self.take(held, length + 1, 8, 0)?.get();
        self.platform.put_copy(copy, text.start(), length + 1);
        Some(Str::new(self.platform, copy))
    }

    /// For a string from [`Linker::duplicate`].
    pub(crate) fn free_string(self, held: Held, text: Str<P>) {
        self.free(held, Heap::<P>::block_at(text.start()), text.len() + 1);
    }
}

impl<P: Platform> Object<P> {
    /// Zeroed memory, with this object named if there is none.
    pub(crate) fn allocate(self, held: Held, size: u32) -> Result<NonNull<Ram>> {
        self.linker().allocate(held, size, self.path())
    }

    pub(crate) fn free(self, held: Held, block: Ram, size: u32) {
        self.linker().free(held, block, size);
    }
}
