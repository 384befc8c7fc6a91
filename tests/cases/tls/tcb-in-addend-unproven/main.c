#include "check.h"

int fill(void);
int next(void);
int next_before(void);

static void *use_all(void *unused)
{
    CHECK_EQUAL(fill(), 0);
    CHECK_EQUAL(next(), 11);
    CHECK_EQUAL(next_before(), 11);
    return unused;
}

int main(void)
{
    use_all(NULL);
    run_in_thread(use_all, NULL);
    run_in_thread(use_all, NULL);
    return passed();
}
