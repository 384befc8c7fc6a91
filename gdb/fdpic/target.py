"""The process's memory and registers, and questions to the server."""

from __future__ import annotations

import re
import struct

import gdb

WORD_MASK = 0xFFFFFFFF


def read(address: int, size: int) -> bytes:
    return bytes(gdb.selected_inferior().read_memory(address, size))


def words(address: int, count: int) -> tuple[int, ...]:
    return struct.unpack(f"<{count}I", read(address, 4 * count))


def word(address: int) -> int:
    return words(address, 1)[0]


def string(address: int) -> str:
    return gdb.Value(address).cast(gdb.lookup_type("char").pointer()).string(errors="replace")


def register(name: str) -> int:
    return int(gdb.selected_frame().read_register(name)) & WORD_MASK


def is_our_server() -> bool:
    """Whether this is xtensa-fdpic-server, which can stop anywhere and has watchpoints. gdbserver has neither."""
    connection = gdb.selected_inferior().connection
    if not isinstance(connection, gdb.RemoteTargetConnection):
        return False
    return (connection.send_packet("qxtensa-fdpic.server") or b"").startswith(b"version=")


def ask_server(kind: str, annex: str) -> bytes:
    """Returns a qXfer object, or nothing if the server has none."""
    connection = gdb.selected_inferior().connection
    data = b""
    while isinstance(connection, gdb.RemoteTargetConnection):
        reply = connection.send_packet(f"qXfer:{kind}:read:{annex}:{len(data):x},400") or b""
        if reply[:1] not in (b"m", b"l"):
            break
        data += re.sub(rb"\}(.)", lambda escape: bytes([escape[1][0] ^ 0x20]), reply[1:], flags=re.DOTALL)
        if reply[:1] == b"l" or len(reply) == 1:
            break
    return data
