#include "check.h"

int main(void)
{
    CHECK_EQUAL(call(must_open("libplain.so", RTLD_NOW), "forward"), 1);
    CHECK_EQUAL(call(must_open("libdeep.so", RTLD_NOW | RTLD_DEEPBIND), "forward"), 2);
    return passed();
}
