#include "guest.h"

int main(void)
{
    long before = 0;
    copy_file("libbulk.so", "/tmp/libbulk.so");
    copy_file("libbroken.so", "/tmp/libbroken.so");
    for (int round = 0; round < 30; round++) {
        if (round == 5)
            before = free_ram();
        void *library = must_open("/tmp/libbulk.so", RTLD_NOW);
        CHECK_EQUAL(call(library, "value"), 42);
        dlclose(library);
        must_not_open("/tmp/libbroken.so", "undefined symbol: missing");
    }
    CHECK_EQUAL(count_mappings("/proc/self/maps", "libbulk", ""), 0);
    CHECK_EQUAL(count_mappings("/proc/self/maps", "libbroken", ""), 0);
    check_ram_is_back(before);
    unlink("/tmp/libbulk.so");
    unlink("/tmp/libbroken.so");
    return passed();
}
