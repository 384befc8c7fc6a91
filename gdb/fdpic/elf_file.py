"""A file on the host that has a module's symbols."""

from __future__ import annotations

import bisect
import itertools
import struct
from typing import NamedTuple

import gdb

from .load_map import LoadMap

EM_XTENSA = 94
PT_LOAD = 1
SHT_SYMTAB, SHT_DYNSYM = 2, 11
SHF_ALLOC = 2
STT_FUNC, STT_TLS = 2, 6


class Symbol(NamedTuple):
    value: int
    size: int
    name: str


class ElfFile:
    """What is needed from a file with symbols."""

    def __init__(self, path: str) -> None:
        self.path = path
        try:
            with open(path, "rb") as file:
                self.data = file.read()
            self.parse()
        except (OSError, ValueError, IndexError, struct.error) as error:
            raise gdb.GdbError(f"{path} cannot be used: {error}") from error

    def parse(self) -> None:
        if self.data[:6] != b"\x7fELF\x01\x01" or struct.unpack_from("<H", self.data, 18)[0] != EM_XTENSA:
            raise ValueError("it is not an Xtensa ELF file")
        segment_table, section_table = struct.unpack_from("<2I", self.data, 28)
        segment_count, _, section_count, names = struct.unpack_from("<4H", self.data, 44)
        if section_count == 0:
            raise ValueError("it has no section headers")
        segments = self.table("<8I", segment_table, 32 * segment_count)
        self.segments = [(address, size) for kind, _, address, _, _, size, _, _ in segments if kind == PT_LOAD]
        headers = self.table("<10I", section_table, 40 * section_count)
        self.sections = [
            (self.string(headers[names][4] + name), address)
            for name, _, flags, address, _, size, *_ in headers
            if flags & SHF_ALLOC and size
        ]
        self.is_stripped = all(kind != SHT_SYMTAB for _, kind, *_ in headers)
        self.functions: list[Symbol] = []
        self.thread_variables: dict[str, int] = {}
        for _, kind, _, _, offset, size, strings, *_ in headers:
            if kind in (SHT_SYMTAB, SHT_DYNSYM):
                self.add_symbols(self.table("<3I2BH", offset, size), headers[strings][4])
        self.functions.sort()
        # Assembly need not state a function's size.
        for index, (function, following) in enumerate(itertools.pairwise(self.functions)):
            if not function.size:
                self.functions[index] = function._replace(size=following.value - function.value)

    def table(self, layout: str, offset: int, size: int) -> list[tuple[int, ...]]:
        return list(struct.iter_unpack(layout, self.data[offset : offset + size]))

    def string(self, offset: int) -> str:
        return self.data[offset : self.data.index(0, offset)].decode(errors="replace")

    def add_symbols(self, symbols: list[tuple[int, ...]], strings: int) -> None:
        for name, value, size, info, _, section in symbols:
            if section and info & 15 == STT_FUNC:
                self.functions.append(Symbol(value, size, self.string(strings + name)))
            elif section and info & 15 == STT_TLS:
                self.thread_variables[self.string(strings + name)] = value

    def function_at(self, link_address: int) -> Symbol | None:
        index = bisect.bisect_right(self.functions, link_address, key=lambda function: function.value)
        function = self.functions[index - 1] if index else None
        return function if function and link_address < function.value + function.size else None

    def fits(self, load_map: LoadMap) -> bool:
        return self.segments == [(segment.link_address, segment.size) for segment in load_map]
