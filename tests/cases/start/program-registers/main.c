#include "guest.h"

extern struct {
    uintptr_t *sp;
    struct load_map *a4;
    struct descriptor *a5;
    uintptr_t *a11;
} entry_registers;

int main(int argc, char **argv)
{
    CHECK_EQUAL((uintptr_t)entry_registers.sp % 16, 0);
    CHECK_EQUAL(entry_registers.sp[0], argc);
    CHECK_EQUAL(entry_registers.sp + 1, argv);

    struct load_map *map = entry_registers.a4;
    CHECK_EQUAL(map->version, 0);
    CHECK_EQUAL(map->count, 2);
    CHECK_EQUAL(segment_of(map, DESCRIPTOR(main)->entry), 0);
    CHECK_EQUAL(segment_of(map, (uintptr_t)&entry_registers), 1);

    CHECK(entry_registers.a5);
    CHECK(is_in_flash(entry_registers.a5->entry));
    CHECK_EQUAL(segment_of(map, entry_registers.a5->entry), -1);

    CHECK_EQUAL(entry_registers.a11, DESCRIPTOR(main)->got);
    return passed();
}
