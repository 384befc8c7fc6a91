#include "check.h"

int small(void);
int wide(void);

static void *use_all(void *library)
{
    CHECK_EQUAL(small(), 120);
    CHECK_EQUAL(wide(), 120);
    CHECK_EQUAL(call(library, "opened"), 120);
    return NULL;
}

int main(void)
{
    void *library = must_open("libopened.so", RTLD_NOW);
    use_all(library);
    run_in_thread(use_all, library);
    return passed();
}
