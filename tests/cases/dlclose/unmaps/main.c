#include "guest.h"

static void cycle(void)
{
    void *library = must_open("libcounter.so", RTLD_NOW);
    CHECK_EQUAL(call(library, "next"), 11);
    CHECK(count_mappings("/proc/self/maps", "libcounter.so", "") > 0);
    CHECK_EQUAL(dlclose(library), 0);
    CHECK_EQUAL(count_mappings("/proc/self/maps", "libcounter.so", ""), 0);
}

int main(void)
{
    cycle();
    int mappings = count_mappings("/proc/self/maps", "", "");
    for (int i = 0; i < 20; i++)
        cycle();
    CHECK_EQUAL(count_mappings("/proc/self/maps", "", ""), mappings);
    return passed();
}
