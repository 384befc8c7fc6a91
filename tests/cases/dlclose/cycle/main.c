#include "check.h"

int main(void)
{
    void *ping = must_open("libping.so", RTLD_NOW);
    CHECK_EQUAL(call(ping, "forward"), 1);
    CHECK_EQUAL(dlclose(ping), 0);
    CHECK(!is_loaded("libping.so") && !is_loaded("libpong.so"));
    return passed();
}
