#include "guest.h"

#include <xtensa-fdpic/hotreload.h>

static int (*value)(void);

static void reload(struct hotreload_module *module, int times)
{
    while (times-- > 0) {
        if (hotreload_load(module, "/tmp/libbulk.so") != 0)
            FAIL("%s", dlerror());
        CHECK_EQUAL(value(), 1);
    }
}

int main(void)
{
    static const struct hotreload_symbol symbols[] = { HOTRELOAD_SYMBOL("value", value) };
    CHECK(hotreload_is_available());
    struct hotreload_module *module = hotreload_register(symbols, 1);
    copy_file("libbulk.so", "/tmp/libbulk.so");
    reload(module, 4);
    long before = free_ram();
    unsigned long mapped = mapped_bytes();
    reload(module, 20);
    check_ram_is_back(before);
    reload(module, 980);
    check_ram_is_back(before);
    CHECK_EQUAL(mapped_bytes(), mapped);
    CHECK_EQUAL(count_mappings("/proc/self/maps", " rwx", ""), 0);
    /* Linux 6.5 shows no maps at all. */
    CHECK_EQUAL(count_mappings("/proc/self/maps", "libbulk", " rw-"), mapped != 0);
    unlink("/tmp/libbulk.so");
    return passed();
}
