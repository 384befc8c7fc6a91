#include "check.h"

int main(void)
{
    void *one = must_open("libone.so", RTLD_NOW);
    void *two = must_open("libtwo.so", RTLD_NOW);
    CHECK_EQUAL(call(one, "forward"), 1);
    CHECK_EQUAL(call(two, "forward"), 2);
    return passed();
}
