#include "check.h"

int main(void)
{
    void *one = must_open("libone.so", RTLD_NOW);
    void *two = must_open("libtwo.so", RTLD_NOW);
    CHECK_EQUAL(call(one, "forward"), 11);
    dlclose(one);
    CHECK(!is_loaded("libone.so"));
    CHECK_EQUAL(call(two, "forward"), 12);
    dlclose(two);
    CHECK(!is_loaded("libcounter.so"));
    return passed();
}
