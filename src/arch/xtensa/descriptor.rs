//! Function descriptors, and the GOT that each names.

use crate::addr::{Addr, FuncPtr, NonNull, Ram};
use crate::memory::{Memory, ToWord};
use crate::platform::Platform;
use crate::support::record;

/// Where a call goes.
#[derive(Clone, Copy)]
pub struct Callee {
    pub code: NonNull<Addr>,
    pub got: Ram,
}

impl Callee {
    pub fn new(code: Addr, got: Ram) -> Option<Self> {
        Some(Self { code: code.non_null()?, got })
    }

    /// The code may call back into the linker, so the state lock must not be held.
    pub fn call(
        self,
        platform: impl Platform,
        first: impl ToWord,
        second: impl ToWord,
        third: impl ToWord,
    ) -> u32 {
        platform.call(
            first.to_word(),
            second.to_word(),
            third.to_word(),
            self.code.get().get(),
            self.got.get(),
        )
    }
}

record! {
    /// What a function pointer points to.
    pub struct Descriptor {
        pub(crate) code: Addr,
        pub(crate) data: Ram,
    }
}

impl<P: Platform> Descriptor<P> {
    /// For a pointer that C code gave, which is only read.
    pub(crate) fn behind(platform: P, pointer: FuncPtr) -> Self {
        Self::new(platform, Ram::vouch(pointer.get()))
    }

    pub(crate) fn pointer(self) -> FuncPtr {
        FuncPtr::new(self.place().get())
    }

    pub(crate) fn callee(self) -> Callee {
        Callee { code: P::known(self.code()), got: self.data() }
    }

    /// `second` is a GOT, or for a deferred call what its stub expects.
    pub(crate) fn fill(self, code: Addr, second: impl ToWord) {
        self.set_code(code);
        self.platform.put(self.second_word(), second);
    }

    pub(crate) fn second_word(self) -> Ram {
        self.data_cell().place
    }
}
