"""Shows a function pointer with the function that its descriptor stands for."""

from __future__ import annotations

from dataclasses import dataclass

import gdb

from .module import DT_STRTAB, DT_SYMTAB, SYMBOL_SIZE
from .process import process
from .stepping import DEFERRED_CALL_STUB
from .target import string, word, words


def describe_descriptor(address: int) -> str | None:
    """Says which function a descriptor stands for, if the address is that of a descriptor."""
    entry, got = words(address, 2)
    module = process.module_at(entry)
    function = process.function_at(entry)
    if function and function.name == DEFERRED_CALL_STUB:
        # The second word is the finished descriptor, or one more than the address of the relocation.
        if got % 2 == 0:
            return gdb.format_address(word(got))
        if caller := process.module_at(got):
            symbol = caller.table(DT_SYMTAB) + SYMBOL_SIZE * (word(got + 3) >> 8)
            return f"<{string(caller.table(DT_STRTAB) + word(symbol))}, not bound yet>"
    return gdb.format_address(entry) if module and got == module.got else None


@dataclass
class TextPrinter:
    text: str

    def to_string(self) -> str:
        return self.text


def print_function_pointer(value: gdb.Value) -> TextPrinter | None:
    kind = value.type.strip_typedefs()
    if kind.code != gdb.TYPE_CODE_PTR or kind.target().strip_typedefs().code != gdb.TYPE_CODE_FUNC:
        return None
    try:
        address = int(value)
        target = describe_descriptor(address) if process.modules and address and address % 4 == 0 else None
    except gdb.error:
        return None
    return TextPrinter(f"@{address:#x}: {target}") if target else None
