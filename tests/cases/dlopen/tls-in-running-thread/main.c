#include "check.h"

static pthread_barrier_t barrier;
static void *dynamic, *initial_exec;

static void *use_both(void *unused)
{
    pthread_barrier_wait(&barrier);
    for (int expected = 11; expected <= 12; expected++) {
        CHECK_EQUAL(call(dynamic, "next"), expected);
        CHECK_EQUAL(call(initial_exec, "next"), expected);
    }
    CHECK_EQUAL(*(int *)must_find(initial_exec, "counter"), 12);
    return unused;
}

int main(void)
{
    pthread_barrier_init(&barrier, NULL, 2);
    pthread_t thread = start_thread(use_both, NULL);
    usleep(10000);
    dynamic = must_open("libdynamic.so", RTLD_NOW);
    initial_exec = must_open("libstatic.so", RTLD_NOW);
    use_both(NULL);
    join_thread(thread);
    return passed();
}
