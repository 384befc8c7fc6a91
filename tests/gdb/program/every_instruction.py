"""Steps until the current function returns, and checks the backtrace at each instruction on the way."""

import gdb


def callers():
    frame = gdb.newest_frame()
    while frame := frame.older():
        yield frame.pc()


outer = list(callers())
visited = {}
while (frame := gdb.newest_frame()).pc() != outer[0]:
    if frame.pc() not in visited and list(callers())[-len(outer) :] != outer:
        gdb.execute("backtrace")
        raise gdb.GdbError(f"the backtrace is wrong at {gdb.format_address(frame.pc())}")
    visited[frame.pc()] = frame.name()
    gdb.execute("with suppress-cli-notifications on -- stepi", to_string=True)
print(f"right at {len(visited)} instructions, in", *sorted(set(map(str, visited.values()))))
