#include <pthread.h>
#include <signal.h>
#include <stdio.h>

enum { THREADS = 4, ROUNDS = 100 };

static int visits, signals;

static void count_signal(int number)
{
    __sync_fetch_and_add(&signals, number == SIGALRM);
}

static void drop_in(void)
{
    __sync_fetch_and_add(&visits, 1);
}

static void *worker(void *unused)
{
    for (int round = 0; round < ROUNDS; round++) {
        drop_in();
        raise(SIGALRM);
    }
    return unused;
}

int main(void)
{
    pthread_t threads[THREADS];
    signal(SIGALRM, count_signal);
    for (int index = 0; index < THREADS; index++)
        pthread_create(&threads[index], NULL, worker, NULL);
    for (int index = 0; index < THREADS; index++)
        pthread_join(threads[index], NULL);
    printf("%d visits, %d signals\n", visits, signals);
    return 0;
}
