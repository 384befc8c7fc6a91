#include "check.h"

#include <elf.h>

static void check_named(void *library, const void *address, const char *name)
{
    Dl_info info;
    CHECK(dladdr(address, &info));
    CHECK_CONTAINS(info.dli_fname, "/libplugin.so");
    CHECK_CONTAINS(info.dli_sname, name);
    CHECK(info.dli_saddr == must_find(library, name));
    CHECK(info.dli_fbase && memcmp(info.dli_fbase, ELFMAG, SELFMAG) == 0);
}

int main(void)
{
    void *library = must_open("libplugin.so", RTLD_NOW);
    void *(*inside_code)(void) = must_find(library, "inside_code");
    check_named(library, inside_code, "inside_code");
    check_named(library, inside_code(), "inside_code");
    check_named(library, (int *)must_find(library, "table") + 9, "table");
    check_named(library, (char *)must_find(library, "text") + 2, "text");

    Dl_info info = { 0 };
    CHECK(dladdr(check_named, &info));
    CHECK_CONTAINS(info.dli_fname, "main");
    CHECK(!info.dli_sname);
    CHECK(!dladdr(&info, &info));
    return passed();
}
