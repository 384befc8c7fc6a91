//! Parses an instruction, and checks its types and brackets.

use anyhow::{Error, Result, anyhow};

use super::syntax::{Expression, Operator, Statement, Type, Variable, printable};

/// How deep brackets, reads and choices may lie within each other.
pub const NESTING_LIMIT: usize = 64;
/// How many bytes an error quotes on either side of the fault.
const QUOTED: usize = 24;

type Typed = (Expression, Type);

/// `text` is without its final NUL. No constant may be above `largest`.
pub fn parse(text: &[u8], largest: u64) -> Result<Vec<Statement>> {
    let mut parser = Parser { text, position: 0, largest, depth: 0 };
    let mut statements = Vec::new();
    while parser.position < text.len() {
        statements.push(parser.statement()?);
    }
    Ok(statements)
}

struct Parser<'a> {
    text: &'a [u8],
    position: usize,
    largest: u64,
    depth: usize,
}

impl Parser<'_> {
    fn statement(&mut self) -> Result<Statement> {
        let statement = if self.take(b'?') {
            let condition = self.expression_of(Type::Boolean, "a check")?;
            Statement::Require { condition, message: self.message()? }
        } else if self.take(b'*') {
            let address = self.expression_of(Type::Integer, "an address")?;
            self.expect(b'=')?;
            Statement::Store { address, value: self.expression_of(Type::Integer, "a stored value")? }
        } else {
            let variable = self.variable().ok_or_else(|| self.unexpected("a variable, `?` or `*`"))?;
            self.expect(b'=')?;
            Statement::Assign(variable, self.expression_of(Type::Integer, "a variable's value")?)
        };
        self.expect(b';')?;
        Ok(statement)
    }

    fn message(&mut self) -> Result<String> {
        let start = self.position;
        self.expect(b'"')?;
        let mut message = Vec::new();
        loop {
            let byte = self.peek().ok_or_else(|| self.error_at(start, "the message has no end"))?;
            self.position += 1;
            if byte == b'"' && !self.take(b'"') {
                return Ok(printable(&message));
            }
            message.push(byte);
        }
    }

    fn expression_of(&mut self, wanted: Type, role: &str) -> Result<Expression> {
        let start = self.position;
        let typed = self.expression()?;
        self.require(typed, wanted, role, start)
    }

    fn require(&self, (value, found): Typed, wanted: Type, role: &str, start: usize) -> Result<Expression> {
        if found != wanted {
            return Err(self.error_at(start, &format!("{role} must be {wanted}, not {found}")));
        }
        Ok(value)
    }

    /// One operand, or several with one kind of operator.
    fn expression(&mut self) -> Result<Typed> {
        let typed = if self.peek() == Some(b'*') {
            (self.read()?, Type::Integer)
        } else {
            let start = self.position;
            let first = self.operand()?;
            if self.peek() == Some(b'?') { self.choice(first, start)? } else { self.chain(first)? }
        };
        self.forbid_operator()?;
        Ok(typed)
    }

    fn forbid_operator(&self) -> Result<()> {
        if self.operator().is_some() || self.peek() == Some(b'?') {
            return Err(self.needs_brackets());
        }
        Ok(())
    }

    fn read(&mut self) -> Result<Expression> {
        self.nested(|parser| {
            parser.expect(b'*')?;
            let start = parser.position;
            let address = if parser.peek() == Some(b'*') {
                (parser.read()?, Type::Integer)
            } else {
                parser.operand()?
            };
            Ok(Expression::Read(Box::new(parser.require(address, Type::Integer, "an address", start)?)))
        })
    }

    fn chain(&mut self, (first, mut left): Typed) -> Result<Typed> {
        let Some(found @ (spelling, operator)) = self.operator() else { return Ok((first, left)) };
        let mut rest = Vec::new();
        while self.operator() == Some(found) {
            let start = self.position;
            self.position += spelling.len();
            let (operand, right) = self.operand()?;
            left = operator.result(left, right).ok_or_else(|| {
                self.error_at(start, &format!("`{spelling}` cannot take {left} and {right}"))
            })?;
            rest.push(operand);
        }
        Ok((Expression::Chain { operator, first: Box::new(first), rest }, left))
    }

    fn choice(&mut self, condition: Typed, start: usize) -> Result<Typed> {
        let condition = Box::new(self.require(condition, Type::Boolean, "a condition", start)?);
        self.nested(|parser| {
            parser.expect(b'?')?;
            let (if_true, kind) = parser.branch()?;
            parser.forbid_operator()?;
            parser.expect(b':')?;
            let start = parser.position;
            let other = parser.branch()?;
            let if_false =
                Box::new(parser.require(other, kind, "like the first branch, the second", start)?);
            Ok((Expression::Choice { condition, if_true: Box::new(if_true), if_false }, kind))
        })
    }

    /// Another choice needs no brackets, being the same operator.
    fn branch(&mut self) -> Result<Typed> {
        let start = self.position;
        let operand = self.operand()?;
        if self.peek() == Some(b'?') { self.choice(operand, start) } else { Ok(operand) }
    }

    fn operand(&mut self) -> Result<Typed> {
        match self.peek() {
            Some(b'(') => self.nested(|parser| {
                parser.expect(b'(')?;
                let inner = parser.expression()?;
                parser.expect(b')')?;
                Ok(inner)
            }),
            Some(b'0'..=b'9') => Ok((Expression::Constant(self.constant()?), Type::Integer)),
            Some(b'*') => Err(self.needs_brackets()),
            _ => match self.variable() {
                Some(variable) => Ok((Expression::Variable(variable), Type::Integer)),
                None => Err(self.unexpected("a variable, a decimal number or `(`")),
            },
        }
    }

    fn constant(&mut self) -> Result<u64> {
        let start = self.position;
        let mut value = 0u64;
        while let Some(digit @ b'0'..=b'9') = self.peek() {
            value = value
                .checked_mul(10)
                .and_then(|tens| tens.checked_add(u64::from(digit - b'0')))
                .filter(|value| *value <= self.largest)
                .ok_or_else(|| self.error_at(start, &format!("the number is above {}", self.largest)))?;
            self.position += 1;
        }
        Ok(value)
    }

    fn variable(&mut self) -> Option<Variable> {
        let variable = Variable::named(self.peek()?)?;
        self.position += 1;
        Some(variable)
    }

    fn nested<T>(&mut self, parse: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        if self.depth == NESTING_LIMIT {
            return Err(self.error_at(self.position, &format!("nested more than {NESTING_LIMIT} deep")));
        }
        self.depth += 1;
        let result = parse(self);
        self.depth -= 1;
        result
    }

    fn operator(&self) -> Option<(&'static str, Operator)> {
        let rest = &self.text[self.position..];
        Operator::SPELLINGS.into_iter().find(|(spelling, _)| rest.starts_with(spelling.as_bytes()))
    }

    fn peek(&self) -> Option<u8> {
        self.text.get(self.position).copied()
    }

    fn take(&mut self, byte: u8) -> bool {
        let is_next = self.peek() == Some(byte);
        self.position += usize::from(is_next);
        is_next
    }

    fn expect(&mut self, byte: u8) -> Result<()> {
        if self.take(byte) { Ok(()) } else { Err(self.unexpected(&format!("`{}`", char::from(byte)))) }
    }

    fn needs_brackets(&self) -> Error {
        self.error_at(self.position, "different operators need brackets")
    }

    fn unexpected(&self, wanted: &str) -> Error {
        let found = match self.peek() {
            None => "the end".into(),
            Some(b' ') => "a space".into(),
            Some(byte) if byte.is_ascii_graphic() => format!("`{}`", char::from(byte)),
            Some(byte) => format!("the byte {byte:#04x}"),
        };
        self.error_at(self.position, &format!("expected {wanted}, found {found}"))
    }

    fn error_at(&self, position: usize, fault: &str) -> Error {
        let (start, end) = (position.saturating_sub(QUOTED), self.text.len().min(position + QUOTED));
        let dots = |is_cut: bool| if is_cut { "..." } else { "" };
        let (before, after) = (dots(start > 0), dots(end < self.text.len()));
        let quoted = printable(&self.text[start..end]);
        anyhow!("{fault}, at column {} of `{before}{quoted}{after}`", position + 1)
    }
}
