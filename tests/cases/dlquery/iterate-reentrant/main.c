#include "check.h"

#include <link.h>

static int count(struct dl_phdr_info *info, size_t size, void *total)
{
    (void)info;
    (void)size;
    ++*(int *)total;
    return 0;
}

static int use_loader(struct dl_phdr_info *info, size_t size, void *visits)
{
    void *library = must_open("libvalue.so", RTLD_NOW);
    CHECK_EQUAL(call(library, "value"), 1);
    int total = 0;
    dl_iterate_phdr(count, &total);
    CHECK(total > 2);
    CHECK_EQUAL(dlclose(library), 0);
    return count(info, size, visits);
}

int main(void)
{
    int total = 0;
    int visits = 0;
    dl_iterate_phdr(count, &total);
    dl_iterate_phdr(use_loader, &visits);
    CHECK(visits >= total);
    CHECK(!is_loaded("libvalue.so"));
    return passed();
}
