#include "check.h"

int main(void)
{
    void *top = must_open("libtop.so", RTLD_NOW);
    CHECK_EQUAL(call(top, "value"), 2);
    CHECK_EQUAL(call(must_open("libleft.so", RTLD_NOW), "value"), 1);
    CHECK_EQUAL(call(RTLD_DEFAULT, "value"), 3);
    CHECK(!dlsym(top, "next"));
    return passed();
}
