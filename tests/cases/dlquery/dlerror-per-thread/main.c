#include "check.h"

static void *fail_twice(void *unused)
{
    CHECK(!dlerror());
    CHECK(!dlopen("libthread.so", RTLD_NOW));
    CHECK_CONTAINS(dlerror(), "libthread.so");
    CHECK(!dlopen("libunread.so", RTLD_NOW));
    return unused;
}

int main(void)
{
    CHECK(!dlopen("libmain.so", RTLD_NOW));
    run_in_thread(fail_twice, NULL);
    run_in_thread(fail_twice, NULL);
    CHECK_CONTAINS(dlerror(), "libmain.so");
    return passed();
}
