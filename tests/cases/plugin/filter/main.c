#include "check.h"

static int value_of(const char *name)
{
    void *library = must_open(name, RTLD_NOW);
    int value = call(library, "value");
    dlclose(library);
    CHECK(!is_loaded("libreal.so"));
    return value;
}

int main(void)
{
    CHECK_EQUAL(value_of("libfilter.so"), 2);
    CHECK_EQUAL(value_of("libauxiliary.so"), 2);
    CHECK_EQUAL(value_of("libalone.so"), 1);
    must_not_open("libbroken.so", "libgone.so");
    return passed();
}
