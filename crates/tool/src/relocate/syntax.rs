//! A parsed instruction. The parser has checked every type, so a boolean is simply 0 or 1 here.

use std::fmt::{self, Display};

pub const VARIABLES: usize = 26;

#[derive(Clone, Copy)]
pub struct Variable(u8);

impl Variable {
    pub fn named(letter: u8) -> Option<Self> {
        letter.is_ascii_lowercase().then_some(Self(letter))
    }

    pub fn index(self) -> usize {
        usize::from(self.0 - b'a')
    }
}

impl Display for Variable {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        char::from(self.0).fmt(formatter)
    }
}

pub enum Statement {
    Assign(Variable, Expression),
    Require { condition: Expression, message: String },
    Store { address: Expression, value: Expression },
}

pub enum Expression {
    Constant(u64),
    Variable(Variable),
    Read(Box<Expression>),
    /// `first`, and then the operator with each of `rest`. A list keeps a long chain from being a deep tree.
    Chain {
        operator: Operator,
        first: Box<Expression>,
        rest: Vec<Expression>,
    },
    Choice {
        condition: Box<Expression>,
        if_true: Box<Expression>,
        if_false: Box<Expression>,
    },
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Type {
    Integer,
    Boolean,
}

impl Display for Type {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(if *self == Self::Integer { "an integer" } else { "a boolean" })
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Operator {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
    BitOr,
    BitAnd,
    BitXor,
    ShiftLeft,
    ShiftRight,
    Equal,
    NotEqual,
    AtMost,
    AtLeast,
    Less,
    Greater,
    And,
    Or,
}

impl Operator {
    /// Longer spellings come before their prefixes.
    pub const SPELLINGS: [(&str, Self); 18] = [
        ("<<", Self::ShiftLeft),
        (">>", Self::ShiftRight),
        ("==", Self::Equal),
        ("!=", Self::NotEqual),
        ("<=", Self::AtMost),
        (">=", Self::AtLeast),
        ("&&", Self::And),
        ("||", Self::Or),
        ("+", Self::Add),
        ("-", Self::Subtract),
        ("*", Self::Multiply),
        ("/", Self::Divide),
        ("%", Self::Remainder),
        ("|", Self::BitOr),
        ("&", Self::BitAnd),
        ("^", Self::BitXor),
        ("<", Self::Less),
        (">", Self::Greater),
    ];

    /// The type of the result, if the operator takes such operands.
    pub fn result(self, left: Type, right: Type) -> Option<Type> {
        let (operands, result) = match self {
            Self::Equal | Self::NotEqual => (left, Type::Boolean),
            Self::And | Self::Or => (Type::Boolean, Type::Boolean),
            Self::AtMost | Self::AtLeast | Self::Less | Self::Greater => (Type::Integer, Type::Boolean),
            _ => (Type::Integer, Type::Integer),
        };
        (left == operands && right == operands).then_some(result)
    }
}

/// Text from a file, made safe for a terminal.
pub fn printable(bytes: &[u8]) -> String {
    let escape =
        |each: char| if each.is_control() { each.escape_default().collect() } else { each.to_string() };
    String::from_utf8_lossy(bytes).chars().map(escape).collect()
}
