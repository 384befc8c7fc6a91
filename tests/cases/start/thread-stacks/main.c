#include <pthread.h>

#include "check.h"

static char own[32768] __attribute__((aligned(16)));

static void *use(void *size)
{
    volatile char room[(long)size];
    for (long i = 0; i < (long)size; i++)
        room[i] = 0;
    return (void *)(long)room[0];
}

static void run(pthread_attr_t *attributes, long size)
{
    pthread_t thread;
    CHECK(pthread_create(&thread, attributes, use, (void *)size) == 0 && pthread_join(thread, NULL) == 0);
}

int main(void)
{
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, 65536);
    run(&attributes, 20000);
    run(&attributes, 40000);
    pthread_attr_setstack(&attributes, own, sizeof own);
    run(&attributes, 100);
    CHECK(own[0] == 0 && own[8192] == 0);
    return passed();
}
