#include "check.h"

DESTRUCTOR void stop(void)
{
    void *library = must_open("libcounter.so", RTLD_NOW);
    printf("%d\n", call(library, "next"));
    CHECK_EQUAL(dlclose(library), 0);
}
