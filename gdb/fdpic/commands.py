"""The commands that the extension adds."""

from __future__ import annotations

import os

import gdb

from .elf_file import ElfFile
from .process import process


class InfoCommand(gdb.Command):
    """List the program, the loader and each library, with their segments and the files that gave their symbols."""

    def invoke(self, argument: str, from_tty: bool) -> None:
        if not process.modules:
            gdb.write("No FDPIC process is being debugged.\n")
        for module in process.modules:
            gdb.write(f"{module.name}\n")
            for segment in module.segments:
                end = segment.address + segment.size
                gdb.write(f"  segment  {segment.address:#010x}-{end:#010x}, linked at {segment.link_address:#x}\n")
            if module.got:
                gdb.write(f"  GOT      {module.got:#010x}\n")
            gdb.write(f"  symbols  {module.file.path if module.file else 'none'}\n")
            if not module.is_writable:
                gdb.write("  The text is in flash or shared: it cannot be patched.\n")


class SymbolsCommand(gdb.Command):
    """Read symbols for FDPIC modules.
    Usage: fdpic symbols [FILE]

    Without FILE, search again for each module that has none, in the folders of the settings
    sysroot, debug-file-directory and solib-search-path.
    With FILE, use it for each module whose segments it matches."""

    def invoke(self, argument: str, from_tty: bool) -> None:
        paths = [os.path.expanduser(path) for path in gdb.string_to_argv(argument)]
        if len(paths) > 1:
            raise gdb.GdbError("Usage: fdpic symbols [FILE]")
        if paths:
            self.use_file(paths[0])
            return
        for module in process.modules:
            if not module.file:
                module.find_symbols()

    def use_file(self, path: str) -> None:
        file = ElfFile(path)
        matches = [module for module in process.modules if file.fits(module.segments)]
        if not matches:
            raise gdb.GdbError(f"The segments of {path} match no module.")
        for module in matches:
            module.load_symbols(file)


class FdpicCommand(gdb.Command):
    """Commands for Xtensa FDPIC programs. See also `info fdpic` and `help function tls`."""
