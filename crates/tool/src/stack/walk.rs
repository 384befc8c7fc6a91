//! Follows one function along every path, to learn its frame and its calls.
//!
//! Each instruction is visited once. What cannot be told is left out, so no figure is too large.

use std::rc::Rc;

use xtensa_fdpic_abi::effect::Effect;
use xtensa_fdpic_abi::instruction::{Access, Instruction};

use super::code::Code;
use super::value::Value;

const SP: usize = 1;
const RESULT: usize = 2;
const GOT: usize = 11;
/// More than any board has. A stack pointer this far off shows that the path has left the code.
const DEEPEST: u32 = 1 << 28;
/// The constants of `bltui` and `bgeui`.
const BOUNDS: [u32; 16] = [32768, 65536, 2, 3, 4, 5, 6, 7, 8, 10, 12, 16, 32, 64, 128, 256];
const MOST_CASES: u32 = 4096;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Target {
    /// A link-time address.
    Own(u32),
    /// The index of a dynamic symbol.
    Symbol(u32),
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Call {
    pub target: Target,
    /// How much of the caller's frame there is; 0 for a tail call.
    pub depth: u32,
}

#[derive(Default)]
pub struct Function {
    pub frame: u32,
    pub calls: Vec<Call>,
    pub returns: bool,
}

/// What the walks through one file know together.
pub trait Surroundings {
    /// Whether the walk that began at `entry` comes here for the first time, and may go on.
    fn visit(&mut self, entry: u32, address: u32) -> bool;
    fn note_literal(&mut self, address: u32);
    fn is_entry(&self, address: u32) -> bool;
    /// `None` for a function that must be walked first.
    fn returns(&self, target: Target) -> Option<bool>;
}

#[derive(Clone)]
struct Path {
    pc: u32,
    registers: [Value; 16],
    /// By their offset from the stack pointer at the entry.
    spilled: Rc<Vec<(u32, Value)>>,
    /// The last unsigned comparison, which comes before a `switch`.
    cases: u32,
    /// It has made a call, and no `alloca`, so the frame has its full size.
    is_settled: bool,
    is_dynamic: bool,
}

pub struct Walk {
    pub entry: u32,
    pub function: Function,
    /// The function that start-up code hands to libc, which is `main`.
    pub handed_over: Option<u32>,
    is_start: bool,
    paths: Vec<Path>,
    /// These come last. One may follow a call that does not return, and must not get to a block before its real callers.
    after_calls: Vec<(Option<Target>, Option<Path>)>,
}

impl Walk {
    /// `is_start` is for a program's entry point, which has no GOT yet and goes round its literals by a call.
    pub fn new(entry: u32, is_start: bool) -> Self {
        let mut registers = [Value::Unknown; 16];
        (registers[SP], registers[GOT]) = (Value::Stack(0), Value::Got(0));
        let path = Path {
            pc: entry,
            registers,
            spilled: Rc::default(),
            cases: 0,
            is_settled: false,
            is_dynamic: false,
        };
        let function = Function::default();
        Self { entry, function, handed_over: None, is_start, paths: vec![path], after_calls: Vec::new() }
    }

    /// Goes on to the end, or returns a function that must be walked first.
    pub fn resume(&mut self, code: &Code, around: &mut impl Surroundings) -> Option<u32> {
        loop {
            while let Some(mut path) = self.paths.pop() {
                while self.step(&mut path, code, around).is_some() {}
            }
            let Some((target, _)) = self.after_calls.last() else { break };
            let returns = match (*target, target.map_or(Some(true), |target| around.returns(target))) {
                (Some(Target::Own(callee)), None) => return Some(callee),
                (_, returns) => returns != Some(false),
            };
            match self.after_calls.pop().filter(|_| returns) {
                Some((_, Some(path))) => self.paths.push(path),
                Some((_, None)) => self.function.returns = true,
                None => {}
            }
        }
        self.function.calls.sort_unstable();
        self.function.calls.dedup();
        None
    }

    /// `None` at the end of the path.
    fn step(&mut self, path: &mut Path, code: &Code, around: &mut impl Surroundings) -> Option<()> {
        let pc = path.pc;
        if pc != self.entry && around.is_entry(pc) {
            return (path.depth() == 0).then(|| self.call(path, Value::Address(pc), None, code))?;
        }
        let instruction = code.instruction(pc).filter(|_| around.visit(self.entry, pc))?;
        let (at, near) =
            (|register: u32| register as usize, |offset: u32| pc.wrapping_add(4).wrapping_add(offset));
        path.pc = pc.wrapping_add(instruction.size());
        path.note_bound(instruction);
        let registers = &path.registers;
        let (target, value) = match instruction.effect() {
            Effect::Call(offset) => {
                let callee = (pc & !3).wrapping_add(offset);
                if self.is_start && pc == self.entry {
                    path.pc = callee;
                    return Some(());
                }
                return self.call(path, Value::Address(callee), Some(path.clone()), code);
            }
            Effect::CallThrough(from) => {
                return self.call(path, registers[at(from)], Some(path.clone()), code);
            }
            Effect::JumpThrough(from) => return self.jump(path, registers[at(from)], code),
            Effect::Jump(offset) => return Some(path.pc = near(offset)),
            Effect::Branch(offset) => {
                return Some(self.paths.push(Path { pc: near(offset), ..path.clone() }));
            }
            Effect::Return => return self.call(path, Value::Unknown, None, code),
            Effect::Stop => return None,
            Effect::Nothing => return Some(()),
            Effect::Literal { target, offset } => {
                let literal = (pc.wrapping_add(3) & !3).wrapping_add(offset);
                around.note_literal(literal);
                (target, Value::Number(code.text_word(literal)?))
            }
            Effect::Constant { target, value } => (target, Value::Number(value)),
            Effect::AddConstant { target, source, amount } => (target, registers[at(source)].moved(amount)),
            Effect::Add { target, left, right } => (target, registers[at(left)].plus(registers[at(right)])),
            Effect::Subtract { target, left, right } => {
                (target, registers[at(left)].minus(registers[at(right)]))
            }
            Effect::Index { target, table } => match registers[at(table)] {
                Value::Address(table) => (target, Value::InTable(table)),
                _ => (target, computed(instruction, registers)),
            },
            Effect::Change(target) => (target, computed(instruction, registers)),
            Effect::Transfer { register, access } if access.is_store => {
                return Some(path.store(register, access));
            }
            Effect::Transfer { register, access } => (register, path.load(access, code)),
        };
        match at(target) {
            SP => path.move_stack(value)?,
            GOT if self.is_start => {}
            register => path.registers[register] = value,
        }
        self.function.frame = self.function.frame.max(path.depth());
        Some(())
    }

    /// Ends the path. `then` is how it goes on if the callee returns; without it, this function returns too.
    fn call(&mut self, path: &Path, callee: Value, mut then: Option<Path>, code: &Code) -> Option<()> {
        let target = match callee {
            Value::Address(address) if code.text().contains(&address) => Some(Target::Own(address)),
            Value::Symbol(index) => Some(Target::Symbol(index)),
            _ => None,
        };
        if let (true, Some(_), Value::Address(main)) =
            (self.is_start, target, self.first_argument(path, code))
        {
            self.handed_over = Some(main);
        }
        self.function.calls.extend(target.map(|target| Call { target, depth: path.depth() }));
        if let Some(then) = &mut then {
            then.registers[RESULT..RESULT + 4].fill(Value::Unknown);
            then.is_settled = !then.is_dynamic && then.depth() != 0;
        }
        self.after_calls.push((target, then));
        None
    }

    /// The code behind it, if it is a function pointer. crt1 has either that or its place in the GOT.
    fn first_argument(&self, path: &Path, code: &Code) -> Value {
        if self.is_start { code.load(path.registers[RESULT]) } else { Value::Unknown }
    }

    fn jump(&mut self, path: &Path, destination: Value, code: &Code) -> Option<()> {
        match destination {
            Value::Case(table) if path.cases <= MOST_CASES => {
                let mut end = u32::MAX;
                for place in (0..path.cases).map(|index| table.wrapping_add(4 * index)) {
                    let pc = table.wrapping_add(code.text_word(place).filter(|_| place < end)?);
                    end = if pc > table { end.min(pc) } else { end };
                    self.paths.push(Path { pc, ..path.clone() });
                }
                self.function.returns |= path.cases == 0;
                None
            }
            // A tail call has given up the frame. With one, this is `j.l`.
            Value::Address(pc) if path.depth() != 0 => {
                self.paths.push(Path { pc, ..path.clone() });
                None
            }
            _ => self.call(path, destination, None, code),
        }
    }
}

/// GCC makes some large constants, such as a frame's size, from a small one.
fn computed(it: Instruction, registers: &[Value; 16]) -> Value {
    let (opcodes, scale) = (it.last_byte(), it.last_byte() >> 4 & 3);
    Value::Number(match (opcodes, registers[it.s() as usize], registers[it.t() as usize]) {
        _ if it.op0() != 0 => return Value::Unknown,
        // `slli` and `srli`; `addx` and `subx`; `mull`.
        (0x01 | 0x11, Value::Number(number), _) => number.wrapping_shl(32 - (opcodes & 16 | it.t())),
        (0x41, _, Value::Number(number)) => number >> it.s(),
        (0x90 | 0xa0 | 0xb0, Value::Number(left), Value::Number(right)) => {
            (left << scale).wrapping_add(right)
        }
        (0xd0 | 0xe0 | 0xf0, Value::Number(left), Value::Number(right)) => {
            (left << scale).wrapping_sub(right)
        }
        (0x82, Value::Number(left), Value::Number(right)) => left.wrapping_mul(right),
        _ => return Value::Unknown,
    })
}

impl Path {
    fn depth(&self) -> u32 {
        if let Value::Stack(offset) = self.registers[SP] { offset.wrapping_neg() } else { 0 }
    }

    /// `None` if the path has run into another function, after a call that does not return.
    fn move_stack(&mut self, value: Value) -> Option<()> {
        match value {
            Value::Stack(offset) => {
                let depth = offset.wrapping_neg();
                let is_sound = depth <= DEEPEST && !(self.is_settled && depth > self.depth());
                is_sound.then(|| self.registers[SP] = value)
            }
            // `alloca` takes at least nothing.
            _ => Some((self.is_dynamic, self.is_settled) = (true, false)),
        }
    }

    fn note_bound(&mut self, it: Instruction) {
        let number = |register: u32| match self.registers[register as usize] {
            Value::Number(number) => Some(number),
            _ => None,
        };
        let bound = match (it.op0(), it.t(), it.r()) {
            // `bltui` and `bgeui`; `bltu` and `bgeu`; `extui`.
            (6, 11 | 15, index) => Some(BOUNDS[index as usize]),
            (7, _, 3 | 11) => number(it.s()).map(|last| last.saturating_add(1)).or(number(it.t())),
            (0, ..) if it.last_byte() & 14 == 4 && self.cases == 0 => Some(2 << (it.last_byte() >> 4)),
            _ => None,
        };
        self.cases = bound.unwrap_or(self.cases);
    }

    fn place(&self, access: Access) -> Value {
        self.registers[access.base as usize].moved(access.offset)
    }

    fn load(&self, access: Access, code: &Code) -> Value {
        match self.place(access) {
            _ if access.size != 4 => Value::Unknown,
            Value::Stack(offset) => {
                self.spilled.iter().find(|it| it.0 == offset).map_or(Value::Unknown, |it| it.1)
            }
            place => code.load(place),
        }
    }

    fn store(&mut self, register: u32, access: Access) {
        let (Value::Stack(offset), value) = (self.place(access), self.registers[register as usize]) else {
            return;
        };
        // A number may be a variable, which a callee can change through a pointer.
        let is_kept = access.size == 4 && !matches!(value, Value::Unknown | Value::Number(_));
        if is_kept || self.spilled.iter().any(|it| it.0 == offset) {
            let spilled = Rc::make_mut(&mut self.spilled);
            spilled.retain(|it| it.0 != offset);
            spilled.extend(is_kept.then_some((offset, value)));
        }
    }
}
