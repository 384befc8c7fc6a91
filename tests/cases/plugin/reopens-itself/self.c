#include "check.h"

#include <link.h>

extern int ends;
int marker;

static int is_this_library(struct dl_phdr_info *info, size_t size, void *unused)
{
    (void)size, (void)unused;
    return strstr(info->dlpi_name, "libself.so") != NULL;
}

DESTRUCTOR void end(void)
{
    printf("end %d\n", ++ends);
    void *self = must_open("libself.so", RTLD_NOW);
    CHECK(must_find(self, "marker") == &marker);
    Dl_info info;
    CHECK(dladdr(&marker, &info));
    CHECK_CONTAINS(info.dli_fname, "libself.so");
    CHECK(dl_iterate_phdr(is_this_library, NULL));
    CHECK_EQUAL(dlclose(self), 0);
}
