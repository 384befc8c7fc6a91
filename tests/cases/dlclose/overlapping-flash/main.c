#include "guest.h"

static uintptr_t text_of(void *library)
{
    return MODULE_OF(must_find(library, "value"))->map->segments[0].address;
}

int main(void)
{
    for (int order = 0; order < 4; order++) {
        void *opened[2];
        opened[0] = must_open(order & 1 ? "pair/liba.so" : "pair/libb.so", RTLD_NOW);
        opened[1] = must_open(order & 1 ? "pair/libb.so" : "pair/liba.so", RTLD_NOW);
        CHECK(labs((long)(text_of(opened[0]) - text_of(opened[1]))) < 4096);
        CHECK_EQUAL(dlclose(opened[order / 2]), 0);
        CHECK_EQUAL(call(opened[1 - order / 2], "value"), 1);
        CHECK_EQUAL(dlclose(opened[1 - order / 2]), 0);
        CHECK_EQUAL(count_mappings("/proc/self/maps", "/liba.so", ""), 0);
        CHECK_EQUAL(count_mappings("/proc/self/maps", "/libb.so", ""), 0);
    }
    return passed();
}
