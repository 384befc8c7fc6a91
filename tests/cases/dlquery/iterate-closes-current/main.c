#include "check.h"

#include <link.h>

static int close_first(struct dl_phdr_info *info, size_t size, void *first)
{
    (void)size;
    if (strstr(info->dlpi_name, "libfirst.so"))
        return dlclose(first);
    return strstr(info->dlpi_name, "libsecond.so") ? 2 : 0;
}

int main(void)
{
    void *first = must_open("libfirst.so", RTLD_NOW);
    must_open("libsecond.so", RTLD_NOW);
    CHECK_EQUAL(dl_iterate_phdr(close_first, first), 2);
    CHECK(!is_loaded("libfirst.so"));
    return passed();
}
