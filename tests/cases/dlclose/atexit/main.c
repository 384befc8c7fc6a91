#include "check.h"

int main(void)
{
    CHECK_EQUAL(dlclose(must_open("libplugin.so", RTLD_NOW)), 0);
    return passed();
}
