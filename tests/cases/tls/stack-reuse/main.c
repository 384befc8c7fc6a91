#include "check.h"

int next(void);

static __thread volatile int zeroed;

static void *use_all(void *library)
{
    CHECK_EQUAL(zeroed++, 0);
    CHECK_EQUAL(next(), 11);
    CHECK_EQUAL(call(library, "use_block"), 5);
    return (void *)&zeroed;
}

int main(void)
{
    void *library = must_open("libdynamic.so", RTLD_NOW);
    void *first_place = run_in_thread(use_all, library);
    for (int i = 0; i < 50; i++)
        CHECK(run_in_thread(use_all, library) == first_place);
    return passed();
}
