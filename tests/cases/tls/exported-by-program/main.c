#include "check.h"

__thread int shared = 8;
int *library_view(void);

static void *compare(void *unused)
{
    CHECK(library_view() == &shared);
    CHECK_EQUAL(shared++, 8);
    return unused;
}

int main(void)
{
    compare(NULL);
    run_in_thread(compare, NULL);
    return passed();
}
