/* The loader: a text segment that runs from flash, and a data segment of one page. The loader's heap starts
 * with the rest of that page, so nothing may follow .bss. */

ENTRY(_start)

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
  .gnu.hash : { *(.gnu.hash) } :text
  .dynsym : { *(.dynsym) }
  .dynstr : { *(.dynstr) }
  .rela.dyn : { *(.rela.*) }
  .text : { *(.literal .text) }
  .rofixup : ALIGN(4) { HIDDEN(ldso_fixups = .); *(.rofixup) HIDDEN(ldso_fixups_end = .); }
  /* No plans yet, their mark and their version: see src/plan/format.rs. The text grows into the gap as they come. */
  .plans : { LONG(0) LONG(0x6e616c70) LONG(1) }

  . = 0x400000;
  .dynamic : { *(.dynamic) } :data :dynamic
  .got : { *(.got) } :data
  .data : { *(.data .data.*) }
  .bss : { *(.bss .bss.* COMMON) }

  ASSERT(SIZEOF(.data) == 0 && SIZEOF(.bss) == STATE_SIZE, "the loader has writable data beside its state")
  ASSERT(. - ADDR(.dynamic) <= 4096 - 512, "the loader's page has no room for its first object")
}
