"""Makes `step` go through the loader's stub for deferred calls. gdb alone would step over the call."""

from __future__ import annotations

import gdb

from .console import run_quietly
from .elf_file import Symbol
from .module import INTERPRETER
from .process import process
from .target import read, register

DEFERRED_CALL_STUB = "ldso_deferred"
CALL_OPCODE = 5
LONGEST_INSTRUCTION = 3


class StubBreakpoint(gdb.Breakpoint):
    """Sits at the stub during one `step`, and stops only for a call that the stepped line makes."""

    def __init__(self, stub: int) -> None:
        super().__init__(f"*{stub:#x}", internal=True)
        self.silent = True
        self.stepped_thread = gdb.selected_thread()
        self.caller = process.function_at(gdb.newest_frame().pc())
        self.stack_pointer = register("a1")

    def stop(self) -> bool:
        is_direct = register("a1") >= self.stack_pointer or process.function_at(register("a0")) == self.caller
        return is_direct and gdb.selected_thread() == self.stepped_thread


def find_stub() -> int | None:
    """Returns the stub's address, if it is known and can take a breakpoint."""
    for module in process.modules:
        if module.name == INTERPRETER and module.file and process.takes_breakpoints(module):
            for function in module.file.functions:
                if function.name == DEFERRED_CALL_STUB:
                    return module.address_of(function.value)
    return None


def is_in_stub() -> bool:
    function = process.function_at(register("pc")) if gdb.selected_thread() else None
    return function is not None and function.name == DEFERRED_CALL_STUB


def skip_prologue(function: Symbol) -> None:
    probe = gdb.Breakpoint(function=function.name, internal=True)
    places = [location.address for location in probe.locations]
    probe.delete()
    inside = [place for place in places if register("pc") < place < function.value + function.size]
    if inside:
        run_quietly(f"advance *{inside[0]:#x}")


def leave_stub() -> bool:
    """Goes on into the function called. Returns whether the step must go on, in the caller."""
    return_address = register("a0")
    while is_in_stub():
        is_call = read(register("pc"), 1)[0] & 15 == CALL_OPCODE
        run_quietly("nexti" if is_call else "stepi")
    pc = register("pc") if gdb.selected_thread() else 0
    function = process.function_at(pc)
    # Under QEMU, a step has been seen to run two instructions.
    if not pc or (function and pc - function.value > LONGEST_INSTRUCTION):
        return False
    if function and gdb.find_pc_line(pc).symtab:
        skip_prologue(function)
        return False
    # As gdb does, step over a function that has no lines.
    run_quietly(f"advance *{return_address:#x}")
    return bool(gdb.selected_thread()) and register("pc") == return_address != gdb.find_pc_line(return_address).pc


class Stepper:
    def __init__(self) -> None:
        self.breakpoint: StubBreakpoint | None = None

    def before_step(self) -> None:
        self.forget()
        if gdb.selected_thread() and (stub := find_stub()):
            self.breakpoint = StubBreakpoint(stub)

    def after_stop(self) -> None:
        has_stopped_step = self.breakpoint is not None and is_in_stub()
        self.forget()
        if not has_stopped_step:
            return
        if leave_stub():
            gdb.execute("step")
        elif gdb.selected_thread():
            gdb.execute("frame")

    def forget(self) -> None:
        if self.breakpoint and self.breakpoint.is_valid():
            self.breakpoint.delete()
        self.breakpoint = None


stepper = Stepper()
