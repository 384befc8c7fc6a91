//! What a register is known to hold, without running the code.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Value {
    Unknown,
    Number(u32),
    /// From the stack pointer that the function was entered with.
    Stack(u32),
    /// From the file's GOT.
    Got(u32),
    /// A link-time address in the same file.
    Address(u32),
    /// Where the dynamic symbol with this index is.
    Symbol(u32),
    /// That symbol's descriptor.
    Pointer(u32),
    /// The steps of a `switch` whose table is at an address: some entry's place, its contents, and the code that it means.
    InTable(u32),
    FromTable(u32),
    Case(u32),
}

impl Value {
    pub fn plus(self, other: Self) -> Self {
        match (self, other) {
            (value, Self::Number(amount)) | (Self::Number(amount), value) => value.moved(amount),
            (Self::FromTable(table), Self::Address(base)) | (Self::Address(base), Self::FromTable(table))
                if table == base =>
            {
                Self::Case(table)
            }
            _ => Self::Unknown,
        }
    }

    pub fn minus(self, other: Self) -> Self {
        if let Self::Number(amount) = other { self.moved(amount.wrapping_neg()) } else { Self::Unknown }
    }

    pub fn moved(self, amount: u32) -> Self {
        match self {
            _ if amount == 0 => self,
            Self::Number(number) => Self::Number(number.wrapping_add(amount)),
            Self::Stack(offset) => Self::Stack(offset.wrapping_add(amount)),
            Self::Got(offset) => Self::Got(offset.wrapping_add(amount)),
            Self::Address(address) => Self::Address(address.wrapping_add(amount)),
            _ => Self::Unknown,
        }
    }
}
