#include "check.h"

int own(void);
int linked(void);

static void *use_all(void *library)
{
    CHECK_EQUAL(own(), 39);
    CHECK_EQUAL(linked(), 39);
    CHECK_EQUAL(call(library, "opened"), 39);
    return NULL;
}

int main(void)
{
    void *library = must_open("libopened.so", RTLD_NOW);
    use_all(library);
    run_in_thread(use_all, library);
    return passed();
}
