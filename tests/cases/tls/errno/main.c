#include "check.h"

#include <errno.h>

int *fail(void);

static void *fail_in_thread(void *main_errno)
{
    CHECK(fail() == &errno);
    CHECK(&errno != main_errno);
    CHECK_EQUAL(errno, EBADF);
    CHECK(*(int *)main_errno != EBADF);
    return NULL;
}

int main(void)
{
    CHECK_EQUAL(errno, 0);
    run_in_thread(fail_in_thread, &errno);
    return passed();
}
