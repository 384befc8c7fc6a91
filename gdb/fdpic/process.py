"""The list of modules, kept in step with the loader's."""

from __future__ import annotations

import os
from dataclasses import dataclass, field

import gdb

from .console import run, warn
from .elf_file import Symbol
from .load_map import LoadMap, parse_load_map, read_constants, read_load_map
from .module import INTERPRETER, Module
from .target import ask_server, is_our_server, string, word, words

RT_CONSISTENT = 0
# The process's memory may be damaged.
MAX_MODULES = 1024


def read_kernel_maps() -> list[LoadMap]:
    return [parse_load_map(ask_server("fdpic", annex)) for annex in ("exec", "interp")]


class ChainBreakpoint(gdb.Breakpoint):
    """Sits at r_brk, which the loader calls around every change to its list of modules."""

    def stop(self) -> bool:
        process.refresh()
        return False


@dataclass
class Process:
    """The modules of the process that gdb is connected to."""

    modules: list[Module] = field(default_factory=list)
    # What the user gave to gdb as the program.
    program_files: list[str] = field(default_factory=list)
    # Breakpoints that gdb disabled when it lost that program's symbols.
    suspended: list[gdb.Breakpoint] = field(default_factory=list)
    kernel_maps: list[LoadMap] = field(default_factory=list)
    stops_anywhere: bool = False
    debug_pointer: int | None = None
    chain_breakpoint: ChainBreakpoint | None = None
    explained: set[tuple[int, str]] = field(default_factory=set)

    def module_at(self, address: int) -> Module | None:
        return next((each for each in self.modules if each.link_address_of(address) is not None), None)

    def function_at(self, address: int) -> Symbol | None:
        module = self.module_at(address)
        return module.function_at(address) if module else None

    def takes_breakpoints(self, module: Module) -> bool:
        return self.stops_anywhere or module.is_writable

    def hears_every_change(self) -> bool:
        loader = next((each for each in self.modules if each.name == INTERPRETER), None)
        return bool(self.chain_breakpoint and loader and loader.is_writable)

    def has_new_program(self) -> bool:
        """The server reports an exec as a trap. The program's data may have moved, so only text is compared."""
        return [each[:1] for each in read_kernel_maps()] != [each[:1] for each in self.kernel_maps]

    def set_program_aside(self) -> None:
        """gdb would place its own copy of the program's symbols wrongly, so it must not have one."""
        if path := gdb.selected_inferior().progspace.filename:
            self.program_files = [path + ".debug", path]
            enabled = [each for each in gdb.breakpoints() if each.enabled]
            run("with confirm off -- file")
            self.suspended = [each for each in enabled if not each.enabled]

    def forget(self) -> None:
        if self.chain_breakpoint and self.chain_breakpoint.is_valid():
            self.chain_breakpoint.delete()
        for module in self.modules:
            module.unload_symbols()
        self.modules, self.kernel_maps, self.explained = [], [], set()
        self.debug_pointer = self.chain_breakpoint = None

    def start(self) -> None:
        """Finds the program and the loader, which the kernel has mapped, and which are not yet listed at exec."""
        maps = read_kernel_maps()
        self.set_program_aside()
        self.forget()
        self.kernel_maps, self.stops_anywhere = maps, is_our_server()
        run(f"set can-use-hw-watchpoints {self.stops_anywhere:d}")
        if not maps[0]:
            warn("the server gives no FDPIC load maps, so no symbols can be placed")
            return
        self.modules = [Module(os.fsdecode(ask_server("exec-file", "")), maps[0])]
        self.modules[0].find_symbols(self.program_files)
        while self.suspended and self.modules[0].file:
            if (suspended := self.suspended.pop()).is_valid():
                suspended.enabled = True
        if maps[1]:
            self.follow_loader(Module(INTERPRETER, maps[1]))

    def follow_loader(self, loader: Module) -> None:
        self.modules.append(loader)
        loader.find_symbols()
        self.debug_pointer = loader.exported("_dl_debug_addr")
        hook = loader.exported("_dl_debug_state")
        if hook and self.takes_breakpoints(loader):
            self.chain_breakpoint = ChainBreakpoint(f"*{hook:#x}", internal=True)

    def read_chain(self) -> list[Module]:
        """Returns nothing while the loader has no list, or is changing it."""
        debug = word(self.debug_pointer) if self.debug_pointer else 0
        _, entry, _, state = words(debug, 4) if debug else (0, 0, 0, 0)
        chain: list[Module] = []
        # A first look in the middle of a change is better than none.
        is_settled = state == RT_CONSISTENT or not self.chain_breakpoint
        while entry and is_settled and len(chain) < MAX_MODULES:
            load_map, got, name, dynamic, following = words(entry, 5)
            segments = read_load_map(load_map)
            constants = read_constants(entry, segments)
            chain.append(Module(string(name) if name else "", segments, entry, got, dynamic, constants))
            entry = following
        return chain

    def refresh(self) -> None:
        chain = self.read_chain()
        if not chain:
            return
        known = {module.segments: module for module in self.modules}
        kept = []
        for index, listed in enumerate(chain):
            old = known.get(listed.segments)
            if old and (old.name == listed.name or listed.segments in self.kernel_maps):
                old.link_map, old.got, old.dynamic = listed.link_map, listed.got, listed.dynamic
                old.move_constants(listed.constants)
                chain[index] = known.pop(listed.segments)
                kept.append(index)
        for gone in known.values():
            gone.unload_symbols()
        self.modules = chain
        for index, module in enumerate(chain):
            if index not in kept:
                module.find_symbols()

    def explain_if_unwritable(self, breakpoint: gdb.Breakpoint) -> None:
        if breakpoint.type != gdb.BP_BREAKPOINT or not breakpoint.visible:
            return
        for location in breakpoint.locations:
            module = self.module_at(location.address)
            if module and not self.takes_breakpoints(module) and (breakpoint.number, module.name) not in self.explained:
                self.explained.add((breakpoint.number, module.name))
                warn(
                    f"breakpoint {breakpoint.number} cannot stop in {module.name}: its text was mapped before "
                    "the debugger attached, so it is in flash or shared with other processes. "
                    "Use xtensa-fdpic-server in place of gdbserver."
                )


process = Process()
