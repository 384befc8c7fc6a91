#include "check.h"

static void *inner;

CONSTRUCTOR void start(void)
{
    inner = must_open("libinner.so", RTLD_NOW);
    CHECK_EQUAL(dlclose(must_open("libouter.so", RTLD_NOW)), 0);
    puts("outer started");
}

DESTRUCTOR void stop(void)
{
    CHECK_EQUAL(dlclose(inner), 0);
}
