//! What a process has seen the linker do, copied out of its memory.

use xtensa_fdpic_core::{TEXTS, Text};

/// What fills a placeholder of a message.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Detail {
    /// Not escaped.
    Text(String),
    Number(u32),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Fault {
    pub file: String,
    pub text: Text,
    pub details: Vec<Detail>,
    /// It was written to standard error, rather than forgotten or left for `dlerror`.
    pub is_reported: bool,
}

/// A reference in the file `from` took the symbol from the file `to`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Bound {
    pub from: String,
    pub to: String,
    pub name: String,
}

/// A call to code of the program or of a library.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Call {
    pub entry: u32,
    pub got: u32,
    pub arguments: [u32; 3],
}

/// A text with its placeholders.
pub fn wording(text: Text) -> &'static str {
    TEXTS[text as usize..].split('\0').next().unwrap_or_default()
}
