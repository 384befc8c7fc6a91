#include "check.h"

int global_dynamic(void);
int local_dynamic(void);
int initial_exec(void);
int in_program(void);

static void *use_all(void *unused)
{
    for (int expected = 123; expected <= 126; expected += 3) {
        CHECK_EQUAL(global_dynamic(), expected);
        CHECK_EQUAL(local_dynamic(), expected);
        CHECK_EQUAL(initial_exec(), expected);
        CHECK_EQUAL(in_program(), expected);
    }
    return unused;
}

int main(void)
{
    run_in_thread(use_all, NULL);
    use_all(NULL);
    run_in_thread(use_all, NULL);
    return passed();
}
