#include "check.h"

void *work(void *count);

int main(void)
{
    int undone = 0;
    CHECK(run_in_thread(work, &undone) == &undone);
    CHECK_EQUAL(undone, 1);
    return passed();
}
