"""Where on the host a module's symbols may be."""

from __future__ import annotations

import os
from collections.abc import Iterator

import gdb

MAX_LINKS = 40


def folders(setting: str) -> list[str]:
    return [folder for folder in str(gdb.parameter(setting) or "").split(os.pathsep) if folder]


def link_chain(sysroot: str, path: str) -> Iterator[str]:
    """Yields a path on the board, then each path that it links to there."""
    for _ in range(MAX_LINKS):
        yield path
        if not os.path.islink(sysroot + path):
            return
        path = os.path.normpath(os.path.join(os.path.dirname(path), os.readlink(sysroot + path)))


def candidate_files(path: str, other_names: list[str]) -> Iterator[str]:
    """Yields the places where a module's symbols may be, in the order that docs/debugging.md gives."""
    setting = str(gdb.parameter("sysroot") or "")
    has_sysroot = bool(setting) and not setting.startswith("target:")
    sysroot = setting.rstrip("/")
    paths = [path] if path.startswith("/") else []
    if paths and has_sysroot:
        paths = list(link_chain(sysroot, path))
        yield from (f"{sysroot}{each}.debug" for each in paths)
        yield from (f"{sysroot}/usr/lib/debug{each}.debug" for each in paths)
    for folder in folders("debug-file-directory"):
        yield from (folder + each + suffix for each in paths for suffix in (".debug", ""))
    names = [os.path.basename(each) for each in paths] + other_names
    for folder in folders("debug-file-directory") + folders("solib-search-path"):
        yield from (f"{folder}/{name}{suffix}" for name in names for suffix in (".debug", ""))
    if paths and has_sysroot:
        yield sysroot + paths[-1]
