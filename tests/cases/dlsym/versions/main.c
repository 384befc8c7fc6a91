#include "check.h"

static int call_version(void *handle, const char *version)
{
    int (*value)(void) = dlvsym(handle, "value", version);
    return value ? value() : -1;
}

int main(void)
{
    CHECK(address_of(dlvsym));
    void *library = must_open("libdm.so", RTLD_NOW | RTLD_GLOBAL);
    CHECK_EQUAL(call(library, "value"), 30);
    CHECK_EQUAL(call_version(library, "DM_1"), 10);
    CHECK_EQUAL(call_version(RTLD_DEFAULT, "DM_2"), 20);
    CHECK_EQUAL(call_version(RTLD_NEXT, "DM_3"), 30);
    CHECK_EQUAL(call_version(library, "DM_4"), -1);
    CHECK_CONTAINS(dlerror(), "DM_4");
    return passed();
}
