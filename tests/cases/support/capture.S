/* An entry point that saves sp, a4, a5 and a11 in entry_registers, then starts the program as usual. */
    .text
    .literal_position
    .literal .Lsaved, entry_registers@GOTOFF
    .align  4
    .global capture
    .type   capture, @function
capture:
    l32r    a8, .Lsaved
    add     a8, a8, a11
    s32i    a1, a8, 0
    s32i    a4, a8, 4
    s32i    a5, a8, 8
    s32i    a11, a8, 12
    j       _start

    .bss
    .align  4
    .global entry_registers
    .hidden entry_registers
entry_registers:
    .space  16

    .section .note.GNU-stack, "", @progbits
