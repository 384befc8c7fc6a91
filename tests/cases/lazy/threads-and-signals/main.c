#include "check.h"

#include <errno.h>
#include <sched.h>
#include <signal.h>
#include <sys/time.h>

enum { THREADS = 4, ROUNDS = 12, FIRST = 100, COUNT = 150 };

int call_function(int number);

static int (*volatile caller)(int) = call_function;
static volatile int handled;
static pthread_barrier_t start;

static void check_call(int index)
{
    int number = FIRST + index % COUNT;
    if (caller(number) != 1000 + number)
        abort();
}

static void interrupt(int signal)
{
    (void)signal;
    /* A prime stride, so that it often finds a call that nobody has made yet. */
    check_call(++handled * 37);
}

static void *call_all(void *unused)
{
    sigset_t none;
    sigemptyset(&none);
    pthread_barrier_wait(&start);
    pthread_sigmask(SIG_SETMASK, &none, NULL);
    for (int i = 0; i < COUNT; i++) {
        errno = i;
        check_call(i);
        CHECK_EQUAL(errno, i);
        /* Puts the handler's calls in the middle of the loader's own work. */
        CHECK(dlsym(RTLD_DEFAULT, "call_function"));
        if (i % 16 == 0)
            sched_yield();
    }
    return unused;
}

static void race(void)
{
    pthread_t threads[THREADS];
    for (int i = 0; i < THREADS; i++)
        threads[i] = start_thread(call_all, NULL);
    for (int i = 0; i < THREADS; i++)
        join_thread(threads[i]);
}

int main(void)
{
    sigset_t alarm_only;
    sigemptyset(&alarm_only);
    sigaddset(&alarm_only, SIGALRM);
    pthread_sigmask(SIG_BLOCK, &alarm_only, NULL);
    signal(SIGALRM, interrupt);
    pthread_barrier_init(&start, NULL, THREADS);
    setitimer(ITIMER_REAL, &(struct itimerval){ { 0, 500 }, { 0, 500 } }, NULL);

    race();
    for (int round = 0; round < ROUNDS; round++) {
        void *library = must_open("libopened.so", RTLD_LAZY);
        caller = must_find(library, "call_function");
        race();
        CHECK_EQUAL(dlclose(library), 0);
    }
    CHECK(handled >= ROUNDS / 2);
    return passed();
}
