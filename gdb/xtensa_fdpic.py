"""Teaches gdb about Xtensa FDPIC programs. Source it before `target remote`; docs/debugging.md is the manual.

The folder `fdpic` must stay beside this file.
"""

import os
import sys

sys.path.insert(0, os.path.dirname(os.path.realpath(__file__)))
# Leaves no __pycache__ among the sources.
previous_setting, sys.dont_write_bytecode = sys.dont_write_bytecode, True
try:
    import fdpic.hooks
finally:
    sys.dont_write_bytecode = previous_setting
    del sys.path[0], previous_setting

fdpic.hooks.install()
