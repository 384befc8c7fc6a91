#include "check.h"

static void check_kept_by(const char *name)
{
    void *supplier = must_open("libcounter.so", RTLD_NOW | RTLD_GLOBAL);
    void *user = must_open(name, RTLD_NOW);
    CHECK_EQUAL(call(user, "forward"), 11);
    dlclose(supplier);
    CHECK(is_loaded("libcounter.so"));
    CHECK_EQUAL(call(user, "forward"), 12);
    dlclose(user);
    CHECK(!is_loaded("libcounter.so"));
}

int main(void)
{
    check_kept_by("librelocated.so");
    check_kept_by("liblookup.so");
    return passed();
}
