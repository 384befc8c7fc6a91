#include "check.h"

int main(void)
{
    CHECK_EQUAL(dlclose(must_open("libouter.so", RTLD_NOW)), 0);
    CHECK(!is_loaded("libouter.so") && !is_loaded("libcounter.so"));
    return passed();
}
