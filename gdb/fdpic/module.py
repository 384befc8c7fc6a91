"""One module of the process: its addresses, its dynamic tables and its symbol file."""

from __future__ import annotations

import contextlib
import os
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import gdb

from .console import quoted, run, warn
from .elf_file import ElfFile, Symbol
from .load_map import LoadMap, Segment
from .search import candidate_files
from .target import read, string, word, words

INTERPRETER = "/lib/ld-uClibc.so.0"
LOADER_AS_BUILT = "ld-xtensa-fdpic.so"

PT_DYNAMIC = 2
DT_HASH, DT_STRTAB, DT_SYMTAB, DT_SONAME = 4, 5, 6, 14
SYMBOL_SIZE = 16


@dataclass
class Module:
    """The program, the loader or a library. `link_map` is 0 until the loader has listed it."""

    name: str
    segments: LoadMap
    link_map: int = 0
    got: int = 0
    dynamic: int = 0
    constants: Segment | None = None
    file: ElfFile | None = None

    def section_address(self, link_address: int) -> int | None:
        if self.constants and 0 <= link_address - self.constants.link_address < self.constants.size:
            return link_address - self.constants.link_address + self.constants.address
        return self.address_of(link_address)

    def move_constants(self, constants: Segment | None) -> None:
        if constants != self.constants:
            self.constants = constants
            if self.file:
                self.load_symbols(self.file)

    def address_of(self, link_address: int) -> int | None:
        for segment in self.segments:
            if 0 <= link_address - segment.link_address < segment.size:
                return link_address - segment.link_address + segment.address
        return None

    def link_address_of(self, address: int) -> int | None:
        for segment in self.segments:
            if 0 <= address - segment.address < segment.size:
                return address - segment.address + segment.link_address
        return None

    def function_at(self, address: int) -> Symbol | None:
        """Returns the function that holds an address, with its run-time start."""
        link_address = self.link_address_of(address)
        if link_address is None or not self.file or not (function := self.file.function_at(link_address)):
            return None
        return function._replace(value=function.value + address - link_address)

    def unnamed_code_at(self, address: int) -> range:
        """Returns the addresses between the known functions on either side of one that is in none."""
        segment = next(each for each in self.segments if 0 <= address - each.address < each.size)
        shift = segment.address - segment.link_address
        functions = self.file.functions if self.file else []
        before = [each.value + each.size + shift for each in functions if each.value + shift <= address]
        after = [each.value + shift for each in functions if each.value + shift > address]
        return range(max([segment.address, *before]), min([segment.address + segment.size, *after]))

    @cached_property
    def is_writable(self) -> bool:
        """Whether the text can be patched. The server refuses to write to text that is shared."""
        address = self.segments[0].address
        try:
            gdb.selected_inferior().write_memory(address, read(address, 4))
        except gdb.MemoryError:
            return False
        return True

    def dynamic_from_headers(self) -> int:
        start = self.segments[0].address
        if read(start, 4) != b"\x7fELF":
            return 0
        table = read(start + word(start + 28), 32 * (word(start + 44) & 0xFFFF))
        places = [address for kind, _, address, *_ in struct.iter_unpack("<8I", table) if kind == PT_DYNAMIC]
        return (self.address_of(places[0]) or 0) if places else 0

    @cached_property
    def tags(self) -> dict[int, int]:
        """The dynamic section, read from the process."""
        tags: dict[int, int] = {}
        entry = self.dynamic or self.dynamic_from_headers()
        while entry and (pair := words(entry, 2))[0]:
            tags[pair[0]] = pair[1]
            entry += 8
        return tags

    def table(self, tag: int) -> int:
        return (self.address_of(self.tags[tag]) or 0) if tag in self.tags else 0

    def exported(self, name: str) -> int | None:
        """Finds a dynamic symbol in the process, so that no file is needed."""
        symbols, strings = self.table(DT_SYMTAB), self.table(DT_STRTAB)
        if not symbols or not strings:
            return None
        size = SYMBOL_SIZE * word(self.table(DT_HASH) + 4) if DT_HASH in self.tags else strings - symbols
        entries = [entry for entry in struct.iter_unpack("<3I2BH", read(symbols, size)) if entry[5]]
        wanted = name.encode() + b"\0"
        names = read(strings, max((entry[0] for entry in entries), default=0) + len(wanted))
        values = [value for offset, value, *_ in entries if names.startswith(wanted, offset)]
        return self.address_of(values[0]) if values else None

    def soname(self) -> list[str]:
        return [string(self.table(DT_STRTAB) + self.tags[DT_SONAME])] if DT_SONAME in self.tags else []

    def find_symbols(self, first: Sequence[str] = ()) -> None:
        other_names = self.soname() + ([LOADER_AS_BUILT] if self.name == INTERPRETER else [])
        rejected = []
        # The first that fits but is stripped, in case no later one is better.
        stripped = None
        for path in dict.fromkeys([*first, *candidate_files(self.name, other_names)]):
            if not os.path.isfile(path):
                continue
            try:
                file = ElfFile(path)
                if file.is_stripped and file.fits(self.segments):
                    stripped = stripped or file
                else:
                    return self.load_symbols(file)
            except gdb.GdbError as error:
                rejected.append(f"\n  {error}")
        if stripped:
            return self.load_symbols(stripped)
        warn(f"no symbols for {self.name}; see `help fdpic symbols`{''.join(rejected)}")

    def load_symbols(self, file: ElfFile) -> None:
        if not file.fits(self.segments):
            raise gdb.GdbError(f"{file.path} is another build: its segments differ from those in the process")
        self.unload_symbols()
        places = [(name, self.section_address(address)) for name, address in file.sections]
        options = " ".join(f"-s {quoted(name)} {address:#x}" for name, address in places if address)
        run(f"with confirm off -- add-symbol-file {quoted(file.path)} {options}")
        self.file = file

    def unload_symbols(self) -> None:
        if self.file:
            inside = [address for name, link in self.file.sections if (address := self.address_of(link))]
            self.file = None
            # The user may have dropped every symbol file already.
            with contextlib.suppress(gdb.error):
                run(f"with language c -- with confirm off -- remove-symbol-file -a {inside[0]:#x}")
