#include "check.h"

enum { MODULES = 40 };

static pthread_barrier_t barrier;
static void *libraries[MODULES];

static void *use_all(void *unused)
{
    pthread_barrier_wait(&barrier);
    for (int expected = 11; expected <= 12; expected++) {
        for (int i = 0; i < MODULES; i++)
            CHECK_EQUAL(call(libraries[i], "next"), expected);
    }
    return unused;
}

int main(void)
{
    pthread_barrier_init(&barrier, NULL, 2);
    pthread_t thread = start_thread(use_all, NULL);
    for (int i = 0; i < MODULES; i++) {
        char name[16];
        sprintf(name, "lib%d.so", i);
        libraries[i] = must_open(name, RTLD_NOW);
    }
    use_all(NULL);
    join_thread(thread);

    thread = start_thread(use_all, NULL);
    pthread_barrier_wait(&barrier);
    join_thread(thread);
    return passed();
}
