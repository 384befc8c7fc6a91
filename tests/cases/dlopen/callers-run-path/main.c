#include "check.h"

int use_plugin(void);

int main(void)
{
    CHECK(!dlopen("libvalue.so", RTLD_NOW));
    CHECK_EQUAL(use_plugin(), 1);
    return passed();
}
