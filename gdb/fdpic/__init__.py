"""The parts of the gdb extension that ../xtensa_fdpic.py loads.

A gdb with our patch needs none of it.

Any other gdb assumes that a module moves as a whole. Here each segment has an address of its own, so the extension turns
gdb's library support off, reads the load maps, and gives every section its address with add-symbol-file.
"""
