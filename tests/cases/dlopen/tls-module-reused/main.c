#include "check.h"

enum { ROUNDS = 12 };

static pthread_barrier_t barrier;
static void *library;

static void take_turn(void)
{
    pthread_barrier_wait(&barrier);
    CHECK_EQUAL(call(library, "next"), 11);
    pthread_barrier_wait(&barrier);
}

static void *follow(void *unused)
{
    for (int round = 0; round < ROUNDS; round++)
        take_turn();
    return unused;
}

int main(void)
{
    pthread_barrier_init(&barrier, NULL, 2);
    pthread_t thread = start_thread(follow, NULL);
    for (int round = 0; round < ROUNDS; round++) {
        library = must_open(round % 4 < 2 ? "libglobal-dynamic.so" : "libinitial-exec.so", RTLD_NOW);
        take_turn();
        CHECK_EQUAL(dlclose(library), 0);
    }
    join_thread(thread);
    return passed();
}
