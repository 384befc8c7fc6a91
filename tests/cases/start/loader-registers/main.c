#include "guest.h"

#include <sys/auxv.h>

int main(void)
{
    struct module *loader = MODULE_OF(main);
    while (loader && segment_of(loader->map, getauxval(AT_BASE)) != 0)
        loader = loader->next;
    CHECK(loader);
    CHECK_CONTAINS(loader->name, "ld-uClibc");
    CHECK_EQUAL(segment_of(loader->map, (uintptr_t)loader->got), 1);

    const Elf32_Ehdr *header = (const void *)getauxval(AT_BASE);
    const Elf32_Phdr *segment = (const void *)((const char *)header + header->e_phoff);
    while (segment->p_type != PT_DYNAMIC)
        segment++;
    int holder = segment_of(loader->map, (uintptr_t)loader->dynamic);
    CHECK(holder >= 0);
    uintptr_t offset = (uintptr_t)loader->dynamic - loader->map->segments[holder].address;
    CHECK_EQUAL(loader->map->segments[holder].link_address + offset, segment->p_vaddr);
    return passed();
}
