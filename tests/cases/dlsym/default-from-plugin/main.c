#include "check.h"

int main(void)
{
    CHECK_EQUAL(call(must_open("libplugin.so", RTLD_NOW), "look_up"), 1);
    CHECK(!dlsym(RTLD_DEFAULT, "value"));
    return passed();
}
