#include "check.h"

int main(void)
{
    CHECK_EQUAL(call(must_open("libplugin.so", RTLD_NOW), "value"), 34);
    CHECK(must_find(RTLD_NEXT, "puts") == (void *)puts);
    CHECK(!dlsym(RTLD_NEXT, "value"));
    return passed();
}
