"""Backtraces. gdb reads a prologue only up to the function's second line, and can then go round for ever."""

from __future__ import annotations

import contextlib
from typing import NamedTuple
from weakref import WeakKeyDictionary

import gdb
import gdb.unwinder

from .elf_file import ElfFile
from .frame_layout import CALLEE_SAVED, SP, Known, Layout, find_layout, guess_function
from .module import Module
from .process import process
from .target import read, word, words

OUTERMOST_FUNCTION = "_start"
# movi a2, __NR_rt_sigreturn; syscall
SIGNAL_RETURN = bytes.fromhex("22a0e1 005000")
# Offsets in the kernel's struct rt_sigframe.
SIGNAL_FRAME_PC, SIGNAL_FRAME_A0 = 148, 180


class FrameId(NamedTuple):
    sp: gdb.Value
    pc: gdb.Value


class Caller(NamedTuple):
    """The registers that the caller will have, and the start of the function that it called."""

    registers: dict[str, int]
    function: int


def value_or_zero(frame: gdb.PendingFrame, register: str) -> int:
    """The server does not send every register, and gdb drops an unwinder that passes such a one on."""
    try:
        return int(frame.read_register(register))
    except gdb.error:
        return 0


def interrupted_registers(signal_frame: int) -> dict[str, int]:
    general = words(signal_frame + SIGNAL_FRAME_A0, 16)
    return {"pc": word(signal_frame + SIGNAL_FRAME_PC)} | {f"a{index}": each for index, each in enumerate(general)}


def analyse(module: Module, pc: int, is_caller: bool) -> tuple[int, Layout] | None:
    """Returns the start of the function that `pc` is in, and its frame there."""
    # A call that never returns can be a function's last instruction.
    if function := module.function_at(pc - is_caller):
        return None if function.name == OUTERMOST_FUNCTION else (function.value, find_layout(function, pc))
    guess = guess_function(module.unnamed_code_at(pc - is_caller), pc, is_caller)
    return guess or (None if is_caller else (pc, Layout()))


class Call0Unwinder(gdb.unwinder.Unwinder):
    def __init__(self) -> None:
        super().__init__("xtensa-fdpic")
        # A module's entries go when its symbols do.
        self.known: WeakKeyDictionary[ElfFile, dict[tuple[int, bool], tuple[int, Layout] | None]]
        self.known = WeakKeyDictionary()

    def __call__(self, pending_frame: gdb.PendingFrame) -> gdb.UnwindInfo | None:
        if not process.modules:
            return None
        pc = pending_frame.read_register("pc")
        caller = None
        with contextlib.suppress(gdb.error):
            caller = self.find_caller(pending_frame)
        # Python cannot tell gdb that there is no caller, but gdb stops at an address of 0. The stack pointer
        # must move, or gdb calls the stack corrupt.
        caller = caller or Caller({"pc": 0, "a0": 0, "a1": int(pending_frame.read_register("a1")) + 4}, int(pc))

        def value(number: int) -> gdb.Value:
            return gdb.Value(number).cast(pc.type)

        info = pending_frame.create_unwind_info(FrameId(value(caller.registers["a1"]), value(caller.function)))
        # `info registers` fails unless the caller has them all. As in gdb, the unknown keep their values.
        for name in (each.name for each in pending_frame.architecture().registers("general")):
            known = caller.registers.get(name)
            info.add_saved_register(name, value(value_or_zero(pending_frame, name) if known is None else known))
        return info

    def find_frame(self, pc: int, is_caller: bool) -> tuple[int, Layout] | None:
        module = process.module_at(pc - is_caller)
        if not module:
            # As after a call through a bad pointer.
            return None if is_caller else (pc, Layout())
        known = self.known.setdefault(module.file, {}) if module.file else {}
        if (pc, is_caller) not in known:
            known[pc, is_caller] = analyse(module, pc, is_caller)
        return known[pc, is_caller]

    def find_caller(self, frame: gdb.PendingFrame) -> Caller | None:
        pc = int(frame.read_register("pc"))
        # A call returns to a0. The frame's level would not tell, since inlined functions and signals add to it.
        is_caller = pc == int(frame.read_register("a0"))
        if is_caller and pc and read(pc, len(SIGNAL_RETURN)) == SIGNAL_RETURN:
            return Caller(interrupted_registers(int(frame.read_register("a1"))), pc)
        found = self.find_frame(pc, is_caller)
        if not found:
            return None
        function, layout = found
        bases = layout.bases()
        if not bases or (is_caller and 0 not in layout.saved):
            return None
        entry_sp = int(frame.read_register(f"a{bases[0]}")) - layout.values[bases[0]].number
        has_left_frame = layout.values.get(SP) == Known(0, on_stack=True)
        registers = {"a1": entry_sp}
        for number in CALLEE_SAVED:
            is_saved = number in layout.saved and not has_left_frame
            registers[f"a{number}"] = (
                word(entry_sp + layout.saved[number]) if is_saved else int(frame.read_register(f"a{number}"))
            )
        return Caller(registers | {"pc": registers["a0"]}, function)
