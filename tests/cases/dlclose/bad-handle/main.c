#include "check.h"

static void check_refused(void *handle)
{
    long namespace;
    CHECK(!dlsym(handle, "value") && dlerror());
    CHECK(dlinfo(handle, RTLD_DI_LMID, &namespace) == -1 && dlerror());
    CHECK(dlclose(handle) != 0 && dlerror());
}

int main(void)
{
    void *stale = must_open("libvalue.so", RTLD_NOW);
    CHECK_EQUAL(dlclose(stale), 0);
    check_refused(stale);

    void *other = must_open("libother.so", RTLD_NOW);
    check_refused(stale);
    check_refused(&stale);
    check_refused((void *)0x7ffffff1);
    CHECK(dlclose((void *)address_of(NULL)) != 0 && dlerror());
    CHECK_EQUAL(call(other, "value"), 1);
    return passed();
}
