#include "check.h"

static void check_kept(void *handle, const char *name, const char *function)
{
    CHECK_EQUAL(call(handle, function), 11);
    CHECK_EQUAL(dlclose(handle), 0);
    CHECK_EQUAL(call(must_open(name, RTLD_NOW), function), 12);
}

int main(void)
{
    check_kept(must_open("libflag.so", RTLD_NOW | RTLD_NODELETE), "libflag.so", "forward");
    check_kept(must_open("libmarked.so", RTLD_NOW), "libmarked.so", "next");

    void *late = must_open("liblate.so", RTLD_NOW);
    dlclose(must_open("liblate.so", RTLD_NOW | RTLD_NODELETE));
    check_kept(late, "liblate.so", "next");
    return passed();
}
