#include "check.h"

int main(void)
{
    CHECK(!dlopen("libvalue.so", RTLD_NOW | RTLD_NOLOAD));
    void *opened = must_open("libvalue.so", RTLD_NOW);
    void *found = must_open("libvalue.so", RTLD_NOW | RTLD_NOLOAD);
    dlclose(opened);
    CHECK_EQUAL(call(found, "value"), 1);
    dlclose(found);
    CHECK(!is_loaded("libvalue.so"));
    return passed();
}
