#include "reload.h"

int main(void)
{
    static char buffer[32768];
    register_module();
    CHECK(!scale);
    must_load("./libone.so");
    CHECK_EQUAL(running_version(), 1);
    must_load("libtwo.so");
    CHECK_EQUAL(running_version(), 2);

    int file = open("libone.so", O_RDONLY);
    CHECK_EQUAL(hotreload_load_fd(module, file), 0);
    CHECK_EQUAL(lseek(file, 0, SEEK_CUR), 0);
    CHECK_EQUAL(close(file), 0);
    CHECK_EQUAL(running_version(), 1);

    CHECK_EQUAL(hotreload_load_buffer(module, buffer, read_file("libtwo.so", buffer, sizeof buffer)), 0);
    memset(buffer, 0xff, sizeof buffer);
    CHECK_EQUAL(running_version(), 2);

    /* The same file again is a fresh start, and dlopen never finds a reloadable version. */
    must_load("./libone.so");
    *version = 5;
    CHECK(!is_loaded("libone.so"));
    must_load("./libone.so");
    CHECK_EQUAL(running_version(), 1);

    CHECK_EQUAL(hotreload_unregister(module), 0);
    CHECK(!version && !scale && !call_back);
    CHECK_EQUAL(count_mappings("/proc/self/maps", "libone.so", ""), 0);
    CHECK_EQUAL(hotreload_load(module, "./libone.so"), -1);
    CHECK_CONTAINS(dlerror(), "not registered");
    return passed();
}
