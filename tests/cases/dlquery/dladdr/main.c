#include "check.h"

#include <elf.h>

/* Returns how far the address lies from the start of its symbol. */
static uintptr_t offset_in(const char *name, const void *address)
{
    Dl_info info;
    CHECK(dladdr(address, &info));
    CHECK_CONTAINS(info.dli_fname, "/libplugin.so");
    CHECK_CONTAINS(info.dli_sname, name);
    CHECK(info.dli_fbase && memcmp(info.dli_fbase, ELFMAG, SELFMAG) == 0);
    return (uintptr_t)address - (uintptr_t)info.dli_saddr;
}

int main(void)
{
    void *library = must_open("libplugin.so", RTLD_NOW);
    void *(*inside_code)(void) = must_find(library, "inside_code");
    CHECK_EQUAL(offset_in("inside_code", inside_code), 0);
    uintptr_t into_code = offset_in("inside_code", inside_code());
    CHECK(into_code > 0 && into_code < 64);
    CHECK_EQUAL(offset_in("table", (int *)must_find(library, "table") + 9), 36);
    CHECK_EQUAL(offset_in("text", (char *)must_find(library, "text") + 2), 2);

    Dl_info info = { 0 };
    CHECK(dladdr(offset_in, &info));
    CHECK_CONTAINS(info.dli_fname, "main");
    CHECK(!info.dli_sname);
    CHECK(!dladdr(&info, &info));
    return passed();
}
