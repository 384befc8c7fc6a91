#include "check.h"

void *dlopen(const char *name, int flags)
{
    void *(*real)(const char *, int) = must_find(RTLD_NEXT, "dlopen");
    printf("opening %s\n", name);
    return real(name, flags);
}
