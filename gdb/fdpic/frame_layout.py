"""Finds a call0 function's frame by following its instructions."""

from __future__ import annotations

import re
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from .elf_file import Symbol
from .target import read, word

CALLEE_SAVED = (0, 12, 13, 14, 15)
SP, FRAME_POINTER = 1, 15
# addi sp, sp, -16 * N
MAKE_FRAME = re.compile(rb"\x12\xc1[\x80\x90\xa0\xb0\xc0\xd0\xe0\xf0]")
MAX_GUESSED_SIZE = 4096


def signed(value: int, bits: int) -> int:
    value &= (1 << bits) - 1
    return value - (value >> (bits - 1) << bits)


class Known(NamedTuple):
    """A register's value: a number, or an offset from the stack pointer at the function's entry."""

    number: int
    on_stack: bool = False


@dataclass
class Layout:
    """What is known of a function's frame at one instruction."""

    values: dict[int, Known] = field(default_factory=lambda: {SP: Known(0, on_stack=True)})
    # Where the caller's registers are, as offsets from the stack pointer at entry.
    saved: dict[int, int] = field(default_factory=dict)
    # False if no branch led to the instruction, and this is the function's fullest frame instead.
    was_reached: bool = True

    def copy(self) -> Layout:
        return Layout(dict(self.values), dict(self.saved))

    def bases(self) -> list[int]:
        """Returns the registers from which the frame can be found."""
        return [each for each in (SP, FRAME_POINTER) if each in self.values and self.values[each].on_stack]

    def fullness(self) -> tuple[int, int]:
        return len(self.saved), len(self.bases())

    def assign(self, target: int, value: Known | None) -> None:
        if value is None:
            self.values.pop(target, None)
        else:
            self.values[target] = value

    def add(self, target: int, source: int, amount: Known | None, sign: int = 1) -> None:
        base = self.values.get(source)
        if base is None or amount is None or (amount.on_stack and (base.on_stack or sign < 0)):
            self.assign(target, None)
        else:
            self.assign(target, Known(base.number + sign * amount.number, base.on_stack or amount.on_stack))

    def store(self, source: int, base: int, offset: int) -> None:
        place = self.values.get(base)
        if source in CALLEE_SAVED and place and place.on_stack:
            self.saved.setdefault(source, place.number + offset)

    def call(self) -> None:
        self.values = {number: value for number, value in self.values.items() if number == SP or number >= 12}

    def execute(self, bits: int, pc: int) -> list[int]:
        """Applies one instruction, and returns the addresses that can follow it."""
        op0, t, s, r = (bits >> shift & 15 for shift in (0, 4, 8, 12))
        if op0 >= 8:
            return self.execute_narrow(op0, t, s, r, pc)
        byte = bits >> 16 & 0xFF
        if op0 == 0:
            return [pc + 3] if self.execute_register_form(byte & 15, byte >> 4, t, s, r) else []
        if op0 == 1:  # l32r
            literal = ((pc + 3) & ~3) + ((bits >> 8 & 0xFFFF) - 0x10000) * 4
            self.assign(t, Known(signed(word(literal), 32)))
        elif op0 == 2:
            self.execute_immediate_form(byte, t, s, r)
        elif op0 == 5:  # call0
            self.call()
        elif op0 == 6 and t & 3 == 0:  # j
            return [pc + 4 + signed(bits >> 6, 18)]
        elif op0 == 6 and t & 3 == 1:  # beqz and its kin
            return [pc + 3, pc + 4 + signed(bits >> 12, 12)]
        elif op0 == 6 and t == 7 and r >= 8:  # loop
            return [pc + 3, pc + 4 + byte]
        elif op0 in (6, 7):  # the other branches
            return [pc + 3, pc + 4 + signed(byte, 8)]
        return [pc + 3]

    def execute_register_form(self, op1: int, op2: int, t: int, s: int, r: int) -> bool:
        """Returns whether the next instruction follows."""
        if (op1, op2, r) == (0, 0, 0):  # callx0; else ret, jx or ill
            self.call()
            return t >= 12
        if (op1, op2) == (0, 2) and s == t:  # mov
            self.assign(r, self.values.get(s))
        elif (op1, op2) in ((0, 8), (0, 12)):  # add, sub
            self.add(r, s, self.values.get(t), 1 if op2 == 8 else -1)
        elif (op1, op2) == (3, 0) or (op1, op2, r >> 1) == (0, 4, 7):  # rsr, nsa
            self.assign(t, None)
        elif op1 <= 5 and (op1, op2) not in ((0, 0), (0, 4), (3, 1), (3, 15)):  # all that write to r
            self.assign(r, None)
        return True

    def execute_immediate_form(self, byte: int, t: int, s: int, r: int) -> None:
        if r == 6:  # s32i
            self.store(t, s, 4 * byte)
        elif r == 10:  # movi
            self.assign(t, Known(signed(s << 8 | byte, 12)))
        elif r in (12, 13):  # addi, addmi
            self.add(t, s, Known(signed(byte, 8) << (8 if r == 13 else 0)))
        elif r in (0, 1, 2, 9, 11, 14):  # loads
            self.assign(t, None)

    def execute_narrow(self, op0: int, t: int, s: int, r: int, pc: int) -> list[int]:
        if op0 == 8:  # l32i.n
            self.assign(t, None)
        elif op0 == 9:  # s32i.n
            self.store(t, s, 4 * r)
        elif op0 == 10:  # add.n
            self.add(r, s, self.values.get(t))
        elif op0 == 11:  # addi.n
            self.add(r, s, Known(t or -1))
        elif op0 == 12 and t < 8:  # movi.n
            self.assign(s, Known((t << 4 | r) - (128 if t >= 6 else 0)))
        elif op0 == 12:  # beqz.n, bnez.n
            return [pc + 2, pc + 4 + ((t & 3) << 4 | r)]
        elif op0 == 13 and r == 0:  # mov.n
            self.assign(t, self.values.get(s))
        elif op0 > 13 or t in (0, 1, 6):  # a core's own formats, ret.n, ill.n
            return []
        return [pc + 2]


def find_layout(function: Symbol, goal: int) -> Layout:
    """Follows a function's branches from its entry to `goal`."""
    code = read(function.value, function.size)
    pending = [(function.value, Layout())]
    seen = set()
    # Code behind a jump table cannot be reached this way, but it has the function's whole frame.
    fullest = Layout()
    while pending:
        pc, layout = pending.pop()
        if pc == goal:
            return layout
        offset = pc - function.value
        if pc in seen or not 0 <= offset < function.size:
            continue
        seen.add(pc)
        following = layout.execute(int.from_bytes(code[offset : offset + 3], "little"), pc)
        pending += [(address, layout.copy()) for address in following]
        fullest = max(fullest, layout, key=Layout.fullness)
    return replace(fullest, was_reached=False)


def guess_function(text: range, goal: int, is_caller: bool) -> tuple[int, Layout] | None:
    """Finds the start and layout of a function without a symbol, from the instruction that makes its frame."""
    first = max(text.start, goal - MAX_GUESSED_SIZE)
    code = read(first, min(text.stop, goal + 3) - first)
    starts = [first + match.start() for match in MAKE_FRAME.finditer(code)]
    if not starts:
        return None
    layout = find_layout(Symbol(starts[-1], min(text.stop - starts[-1], MAX_GUESSED_SIZE), ""), goal)
    is_likely = 0 in layout.saved if is_caller else layout.was_reached
    return (starts[-1], layout) if is_likely else None
