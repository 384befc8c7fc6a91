#include "check.h"

int next(void);

int main(void)
{
    void *library = must_open("libcounter.so", RTLD_NOW);
    CHECK_EQUAL(call(library, "next"), 11);
    CHECK_EQUAL(dlclose(library), 0);
    CHECK_EQUAL(next(), 12);
    return passed();
}
