#include "check.h"

int main(void)
{
    CHECK_EQUAL(dlclose(must_open("libouter.so", RTLD_NOW)), 0);
    CHECK(!is_loaded("libinner.so"));
    return passed();
}
