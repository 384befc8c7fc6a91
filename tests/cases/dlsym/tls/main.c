#include "check.h"

static void *use_counter(void *library)
{
    int *counter = must_find(library, "counter");
    CHECK_EQUAL(*counter, 10);
    *counter = 20;
    CHECK_EQUAL(call(library, "next"), 21);
    return counter;
}

int main(void)
{
    void *library = must_open("libcounter.so", RTLD_NOW);
    CHECK(use_counter(library) != run_in_thread(use_counter, library));
    return passed();
}
