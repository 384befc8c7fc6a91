#include "check.h"

int main()
{
    CHECK_EQUAL(dlclose(must_open("libopened.so", RTLD_NOW)), 0);
    return passed();
}
