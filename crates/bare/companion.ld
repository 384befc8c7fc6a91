/* The debug server and the crash library: a text segment that runs from flash, and a small data segment. */

PHDRS
{
  text PT_LOAD FILEHDR PHDRS FLAGS(5);
  data PT_LOAD FLAGS(6);
  dynamic PT_DYNAMIC;
  stack PT_GNU_STACK FLAGS(6);
}

SECTIONS
{
  . = SIZEOF_HEADERS;
  .hash : { *(.hash) } :text
  .dynsym : { *(.dynsym) }
  .dynstr : { *(.dynstr) }
  .rela.dyn : { *(.rela.*) }
  .text : { *(.literal .text) }
  .rofixup : ALIGN(4) { *(.rofixup) }

  . = ALIGN(16) + 4096;
  .dynamic : { *(.dynamic) } :data :dynamic
  .got : { *(.got) } :data
  .bss : { *(.bss) }
}
