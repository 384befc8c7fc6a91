#include "check.h"

int exported = 4;

int main(void)
{
    void *self = must_open(NULL, RTLD_NOW);
    CHECK(must_find(self, "exported") == &exported);
    CHECK(must_find(self, "puts") == (void *)puts);
    must_open("libglobal.so", RTLD_NOW | RTLD_GLOBAL);
    must_open("liblocal.so", RTLD_NOW);
    CHECK_EQUAL(call(self, "value"), 1);
    CHECK(!dlsym(self, "next"));
    CHECK_EQUAL(dlclose(self), 0);
    return passed();
}
