/* The debug server and the crash library: a text segment that runs from flash, and a small data segment.
 * With a PHDRS command ld would ignore the stack size, and Linux 6.5 cannot start a static program without one. */

SECTIONS
{
  . = SIZEOF_HEADERS;
  .hash : { *(.hash) }
  .dynsym : { *(.dynsym) }
  .dynstr : { *(.dynstr) }
  .rela.dyn : { *(.rela.*) }
  .text : { *(.literal .text) }
  .rofixup : ALIGN(4) { *(.rofixup) }

  . = ALIGN(16) + 4096;
  .dynamic : { *(.dynamic) }
  .got : { *(.got) }
  .bss : { *(.bss) }
}
