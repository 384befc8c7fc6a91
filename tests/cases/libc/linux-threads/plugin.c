#include <sched.h>

static int is_ready;

/* Gives other threads their turn while the load lock is held. */
__attribute__((constructor)) static void prepare(void)
{
    sched_yield();
    is_ready = 1;
}

int value(void)
{
    return is_ready ? VALUE : -1;
}
