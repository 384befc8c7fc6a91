#include "check.h"

int main(void)
{
    CHECK_EQUAL(*(int *)must_find(must_open("libplugin.so", RTLD_NOW), "seen"), 11);
    return passed();
}
