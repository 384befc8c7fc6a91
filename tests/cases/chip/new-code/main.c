#include "guest.h"

static int value_of(const char *file)
{
    copy_file(file, "/etc/plugin.so");
    void *library = must_open("/etc/plugin.so", RTLD_NOW);
    int value = call(library, "value");
    dlclose(library);
    return value;
}

int main(void)
{
    CHECK_EQUAL(value_of("libone.so"), 1);
    CHECK_EQUAL(value_of("libtwo.so"), 2);
    unlink("/etc/plugin.so");
    return passed();
}
