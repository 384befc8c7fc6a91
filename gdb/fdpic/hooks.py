"""Connects the other parts to gdb."""

from __future__ import annotations

import functools

import gdb
import gdb.unwinder

from .commands import FdpicCommand, InfoCommand, SymbolsCommand
from .console import run, warn
from .function_pointers import print_function_pointer
from .process import process
from .stepping import stepper
from .tls import TlsFunction
from .unwinder import Call0Unwinder


def on_stop(event: gdb.StopEvent) -> None:
    try:
        is_trap = not isinstance(event, (gdb.BreakpointEvent, gdb.SignalEvent))
        is_new = not process.kernel_maps or (is_trap and process.has_new_program())
        if is_new:
            process.start()
        if is_new or not process.hears_every_change():
            process.refresh()
        for breakpoint in gdb.breakpoints():
            process.explain_if_unwritable(breakpoint)
    except gdb.error as error:
        warn(f"cannot read the list of modules: {error}")
    stepper.after_stop()


def on_end(event: object) -> None:
    stepper.forget()
    process.forget()


def gdb_knows_fdpic() -> bool:
    try:
        return bool(gdb.parameter("xtensa-fdpic"))
    except RuntimeError:
        return False


@functools.cache
def install() -> None:
    """Does nothing the second time, so that no event is handled twice."""
    if gdb_knows_fdpic():
        return
    if "xtensa" not in gdb.architecture_names():
        raise gdb.GdbError("This gdb does not know Xtensa. docs/debugging.md says how to build one that does.")
    # gdb 13 consults Python's unwinders only for an architecture that was chosen after it started.
    run("set architecture xtensa")
    # Each of these would let gdb's SVR4 support find the process's modules, and misread them.
    for packet in ("library-info-svr4", "read-aux-vector", "pid-to-exec-file", "exec-event-feature"):
        run(f"set remote {packet}-packet off")
    run("set breakpoint pending on")
    for command in ("remote", "extended-remote"):
        run(f"define target hook-{command}\npython fdpic.process.process.set_program_aside()\nend")
    run("define hook-step\npython fdpic.stepping.stepper.before_step()\nend")

    FdpicCommand("fdpic", gdb.COMMAND_FILES, prefix=True)
    SymbolsCommand("fdpic symbols", gdb.COMMAND_FILES, gdb.COMPLETE_FILENAME)
    InfoCommand("info fdpic", gdb.COMMAND_STATUS)
    TlsFunction("tls")
    gdb.pretty_printers.append(print_function_pointer)
    gdb.unwinder.register_unwinder(None, Call0Unwinder(), replace=True)
    gdb.events.stop.connect(on_stop)
    gdb.events.breakpoint_created.connect(process.explain_if_unwritable)
    gdb.events.exited.connect(on_end)
