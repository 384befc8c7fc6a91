#include "check.h"

#include <link.h>
#include <sys/auxv.h>

static int is_program(struct dl_phdr_info *info, size_t size, void *unused)
{
    (void)unused;
#if defined __UCLIBC__ && __UCLIBC_SUBLEVEL__ >= 58
    CHECK(size >= 20); /* The structure without its optional members. */
#else
    CHECK(size >= sizeof *info);
#endif
    CHECK_EQUAL(info->dlpi_phdr, getauxval(AT_PHDR));
    CHECK_EQUAL(info->dlpi_phnum, getauxval(AT_PHNUM));
    return 42;
}

static int has_name(struct dl_phdr_info *info, size_t size, void *name)
{
    (void)size;
    return strstr(info->dlpi_name, name) != NULL;
}

int main(void)
{
    CHECK_EQUAL(dl_iterate_phdr(is_program, NULL), 42);
    CHECK_EQUAL(dl_iterate_phdr(has_name, "libc.so"), 1);
    void *library = must_open("libvalue.so", RTLD_NOW);
    CHECK_EQUAL(dl_iterate_phdr(has_name, "libvalue.so"), 1);
    dlclose(library);
    CHECK_EQUAL(dl_iterate_phdr(has_name, "libvalue.so"), 0);
    return passed();
}
