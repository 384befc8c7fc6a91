//! Views of structures that are made of words, wherever those are: in flash, in RAM, or in a traced process.

use crate::addr::{Addr, FileOffset, FuncPtr, LinkAddr};

/// A way to read memory.
pub trait Words: Copy {
    /// `at` is aligned.
    fn word(self, at: Addr) -> u32;
}

/// What a word of a structure can be. `Ram` is not among these: reading a number vouches for nothing.
pub trait Field {
    fn from_word(word: u32) -> Self;
}

macro_rules! fields {
    ($($kind:ty: $from:expr;)*) => { $(
        impl Field for $kind {
            #[inline]
            fn from_word(word: u32) -> Self {
                $from(word)
            }
        }
    )* };
}

fields! {
    u32: core::convert::identity;
    FileOffset: FileOffset::new;
    LinkAddr: LinkAddr::new;
    Addr: Addr::new;
    FuncPtr: FuncPtr::new;
}

#[doc(hidden)]
pub use pastey::paste;

/// Declares views. A field `x` gets `x()`, which reads it only when it is called, and its offset `X`.
#[macro_export]
macro_rules! structures {
    ($($(#[$meta:meta])* pub struct $name:ident { $($(#[$field_meta:meta])* $field:ident: $kind:ty,)* })*) => { $(
        $(#[$meta])*
        #[derive(Clone, Copy)]
        pub struct $name<M> {
            pub memory: M,
            pub at: $crate::addr::Addr,
        }

        #[allow(dead_code)]
        const _: () = { $crate::structure::paste! {
            #[allow(non_camel_case_types)]
            enum FieldNumber { $($field,)* }

            impl $name<()> {
                pub const BYTES: u32 = [$(stringify!($field)),*].len() as u32 * 4;
                $(pub const [<$field:upper>]: u32 = FieldNumber::$field as u32 * 4;)*
            }

            impl<M: $crate::structure::Words> $name<M> {
                /// A later one of an array.
                pub fn skip(self, count: u32) -> Self {
                    Self { at: self.at + count * $name::BYTES, ..self }
                }

                /// The array that starts with this one.
                pub fn take(mut self, count: u32) -> impl Iterator<Item = Self> {
                    let end = self.skip(count).at;
                    core::iter::from_fn(move || {
                        let this = self;
                        self = this.skip(1);
                        (this.at != end).then_some(this)
                    })
                }

                $(
                    $(#[$field_meta])*
                    pub fn $field(self) -> $kind {
                        $crate::structure::Field::from_word(self.memory.word(self.at + $name::[<$field:upper>]))
                    }
                )*
            }
        }};
    )* };
}
