#include "guest.h"

/* The kernel's own caches move free RAM by a few pages. Ten bytes lost per cycle would exceed this. */
static void cycle(int times)
{
    for (int i = 0; i < times; i++) {
        void *plugin = must_open("libplugin.so", RTLD_NOW);
        CHECK_EQUAL(call(plugin, "forward"), 11);
        CHECK_EQUAL(call(plugin, "next"), 12);
        CHECK(!dlsym(plugin, "absent"));
        CHECK_EQUAL(dlclose(plugin), 0);
    }
}

int main(void)
{
    cycle(100);
    unsigned long mapped = mapped_bytes();
    long free_before = free_ram();
    for (int hundreds = 1; hundreds < 100; hundreds++) {
        cycle(100);
        CHECK_EQUAL(mapped_bytes(), mapped);
    }
    check_ram_is_back(free_before);
    return passed();
}
