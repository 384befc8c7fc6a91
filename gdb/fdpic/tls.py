"""Thread-local variables. The layouts are those of src/abi.rs."""

from __future__ import annotations

import os

import gdb

from .elf_file import ElfFile
from .module import Module
from .process import process
from .target import register, word, words

LINK_MAP_TLS_FIELDS = 40
SLOTS_IN_GROUP = 8


def thread_block(module: Module) -> int:
    """Returns the address of the selected thread's TLS block. Only this project's loader has slots."""
    thread = register("threadptr")
    slot, offset, number = words(module.link_map + LINK_MAP_TLS_FIELDS, 3) if module.link_map else (0, 0, 0)
    if not thread or not number:
        raise gdb.GdbError(f"The thread-local variables of {module.name} are not set up yet.")
    if offset:
        return thread + offset
    group = word(thread + 4)
    for _ in range(slot // SLOTS_IN_GROUP):
        group = word(group)
    return word(group + 4 + 4 * (slot % SLOTS_IN_GROUP))


def thread_variable(name: str) -> gdb.Value:
    """Looks in the module of the selected frame first, as a name in the source would."""
    if not process.modules:
        raise gdb.GdbError("No FDPIC process is being debugged.")
    here = process.module_at(gdb.selected_frame().pc())
    for module in ([here] if here else []) + process.modules:
        if module.file and name in module.file.thread_variables:
            address = thread_block(module) + module.file.thread_variables[name]
            return gdb.Value(address).cast(variable_type(name, module.file).pointer()).dereference()
    raise gdb.GdbError(f'No module has a thread-local variable "{name}".')


def variable_type(name: str, file: ElfFile) -> gdb.Type:
    for objfile in gdb.objfiles():
        if objfile.filename and os.path.realpath(objfile.filename) == os.path.realpath(file.path):
            symbol = objfile.lookup_global_symbol(name) or objfile.lookup_static_symbol(name)
            if symbol and symbol.type:
                return symbol.type
    return gdb.lookup_type("int")


class TlsFunction(gdb.Function):
    """$tls("NAME") is the selected thread's copy of a thread-local variable. Without debug information, an int."""

    def invoke(self, *arguments: gdb.Value) -> gdb.Value:
        if len(arguments) != 1 or arguments[0].type.code not in (gdb.TYPE_CODE_ARRAY, gdb.TYPE_CODE_PTR):
            raise gdb.GdbError('Usage: $tls("NAME")')
        return thread_variable(arguments[0].string())
