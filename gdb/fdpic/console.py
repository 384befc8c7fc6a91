"""Running gdb's commands, and speaking to its user."""

from __future__ import annotations

import re

import gdb


def run(command: str) -> str:
    return gdb.execute(command, to_string=True) or ""


def run_quietly(command: str) -> None:
    run(f"with suppress-cli-notifications on -- {command}")


def warn(message: str) -> None:
    gdb.write(f"warning: {message}\n", gdb.STDERR)


def quoted(text: str) -> str:
    return '"' + re.sub(r'["\\]', r"\\\g<0>", text) + '"'
