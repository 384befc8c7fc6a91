#include "check.h"

int main(void)
{
    CHECK_EQUAL(call(must_open("libvalue.so", RTLD_NOW), "value"), 1);
    return passed();
}
