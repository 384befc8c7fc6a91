#include "check.h"

int main(void)
{
    void *library = must_open("libopened.so", RTLD_NOW);
    CHECK_EQUAL(call(library, "opened"), 1);
    CHECK_EQUAL(dlclose(library), 0);
    return passed();
}
