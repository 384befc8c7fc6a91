#include "check.h"

static void count(void *counter)
{
    ++*(int *)counter;
}

void *leave(void *counter)
{
    pthread_cleanup_push(count, counter);
    pthread_exit(NULL);
    pthread_cleanup_pop(0);
}

void *wait_for_ever(void *counter)
{
    pthread_cleanup_push(count, counter);
    for (;;)
        usleep(1000);
    pthread_cleanup_pop(0);
}
