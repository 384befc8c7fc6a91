"""The ABI's load map: where each segment of a module is."""

from __future__ import annotations

import struct
from typing import NamedTuple

import gdb

from .target import read, word

# The process's memory may be damaged.
MAX_SEGMENTS = 64
LINK_MAP_CONSTANTS = 52


class Segment(NamedTuple):
    address: int
    link_address: int
    size: int


LoadMap = tuple[Segment, ...]


def parse_load_map(data: bytes) -> LoadMap:
    return tuple(Segment(*fields) for fields in struct.iter_unpack("<3I", data[4:]))


def read_load_map(address: int) -> LoadMap:
    count = min(word(address) >> 16, MAX_SEGMENTS)
    return parse_load_map(read(address, 4 + 12 * count))


def read_constants(link_map: int, segments: LoadMap) -> Segment | None:
    """Returns where fast constants have gone. Other loaders use the field otherwise, so the map must prove itself."""
    try:
        address = word(link_map + LINK_MAP_CONSTANTS)
        longer = read_load_map(address) if address and word(address) == len(segments) + 1 << 16 else ()
    except gdb.MemoryError:
        return None
    return longer[-1] if longer and longer[:-1] == segments else None
