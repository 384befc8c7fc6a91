#include "check.h"

int main(void)
{
    must_open("libouter.so", RTLD_NOW | RTLD_LOCAL);
    CHECK(!dlsym(RTLD_DEFAULT, "next"));
    CHECK(!dlopen("libuser.so", RTLD_NOW));

    must_open("libouter.so", RTLD_NOW | RTLD_NOLOAD | RTLD_GLOBAL);
    CHECK_EQUAL(call(RTLD_DEFAULT, "next"), 11);
    CHECK_EQUAL(call(must_open("libuser.so", RTLD_NOW), "forward"), 1);

    must_open("libouter.so", RTLD_NOW | RTLD_LOCAL);
    CHECK_EQUAL(call(RTLD_DEFAULT, "next"), 12);
    return passed();
}
