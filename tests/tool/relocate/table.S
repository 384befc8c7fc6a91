/* Two values that no Xtensa relocation can produce. Each depends on where the linker puts things. */

/* An entry of code 1 with L and P set, in the file's byte order. */
.macro custom instruction, place, arguments:vararg
    .pushsection .customreloc, "", @progbits
    .balign 4
    .long 0xe1a56100 + (.Lend\@ - .Lstart\@)
.Lstart\@:
    .long \instruction, \place, \arguments
.Lend\@:
    .popsection
.endm

    .section .cusrelocinfo, "", @progbits
.Lbig_endian_distance:
    .asciz "d=c-b;*a=d>>24;*(a+1)=d>>16;*(a+2)=d>>8;*(a+3)=d;"
.Lmovi_count:
    .ascii "n=(c-b)/d;?n<2048\"too many for movi\";"
    .asciz "*(a+1)=160|(n>>8);*(a+2)=n;"

    .section .rodata
    .global size_in_network_order
    .type size_in_network_order, @object
size_in_network_order:
.Lsize:
    .byte 0, 0, 0, 0
    .size size_in_network_order, 4
    custom .Lbig_endian_distance, .Lsize, __start_records, __stop_records

    .text
    .balign 4
    .global record_count
    .type record_count, @function
record_count:
.Lcount:
    _movi a2, 0
    ret
    .size record_count, . - record_count
    custom .Lmovi_count, .Lcount, __start_records, __stop_records, 12

    .hidden __start_records, __stop_records

/* A big-endian entry, after padding. It names the machine. */
    .section .customreloc, "", @progbits
    .byte 0, 0, 0, 0
    .byte 0xe1, 0xa5, 0x03, 6
    .ascii "xtensa\0\0"
