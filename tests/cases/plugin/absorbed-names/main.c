#include "check.h"

int main(void)
{
    const char *names[] = { "libm.so.0", "libpthread.so.0", "libdl.so.0", "librt.so.1", "libutil.so", "/lib/libm.so.1" };
    void *libc = must_open("libc.so.0", RTLD_NOW);
    for (size_t i = 0; i < sizeof names / sizeof *names; i++)
        CHECK(must_open(names[i], RTLD_NOW) == libc);
    must_find(libc, "cos");
    CHECK_EQUAL(call(must_open("libcrypt.so.0", RTLD_NOW), "value"), 7);
    must_not_open("libmine.so.0", "libmine.so.0: not found");
    must_not_open("libm.something", "libm.something: not found");
    return passed();
}
