#include "check.h"

int main(void)
{
    const char *names[] = { NULL, "libc.so.0", "libone.so", "libtwo.so" };
    for (int i = 0; i < 4; i++)
        CHECK_EQUAL(address_of(must_open(names[i], RTLD_NOW)) % 8, 0);

    void *stale = must_open("libtwo.so", RTLD_NOW);
    CHECK(!dlsym((char *)stale + 1, "value"));
    CHECK(dlclose(stale) == 0 && dlclose(stale) == 0);
    CHECK(must_open("libtwo.so", RTLD_NOW) != stale);
    CHECK(dlclose(stale) != 0);
    CHECK_CONTAINS(dlerror(), "closed handle");
    return passed();
}
