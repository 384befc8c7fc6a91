#include "reload.h"

static void check_refused(int result, const char *file, const char *cause)
{
    CHECK_EQUAL(result, -1);
    const char *error = dlerror();
    CHECK_CONTAINS(error, file);
    CHECK_CONTAINS(error, cause);
    CHECK_EQUAL(running_version(), 9);
}

int main(void)
{
    register_module();
    CHECK_EQUAL(hotreload_load(module, "./libpartial.so"), -1);
    CHECK(!version && !scale);
    must_load("./libone.so");
    *version = 9;

    check_refused(hotreload_load(module, "./libcut.so"), "libcut.so", "cut short");
    check_refused(hotreload_load(module, "./libpartial.so"), "libpartial.so", "symbol call_back");
    check_refused(hotreload_load(module, "./libneedy.so"), "libneedy.so", "undefined symbol: absent");
    check_refused(hotreload_load(module, "./libhuge.so"), "libhuge.so", "out of memory");
    /* A path is never swapped for a file of the same name elsewhere. */
    check_refused(hotreload_load(module, "/nowhere/libtwo.so"), "/nowhere/libtwo.so", "not found");
    check_refused(hotreload_load_fd(module, 99), "<descriptor>", "Bad file descriptor");
    check_refused(hotreload_load_buffer(module, "text", 4), "<buffer>", "not an ELF file");
    check_refused(hotreload_load(module, NULL), "hotreload", "null");

    must_load("./libtwo.so");
    CHECK_EQUAL(running_version(), 2);
    return passed();
}
