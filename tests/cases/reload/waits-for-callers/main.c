#include "reload.h"

#include <semaphore.h>

static sem_t inside;
static volatile int is_reloaded;

static int linger(void)
{
    sem_post(&inside);
    while (count_mappings("/proc/self/maps", "libtwo.so", "") == 0)
        usleep(10000);
    usleep(200000);
    CHECK(!is_reloaded);
    CHECK_EQUAL(running_version(), 1);
    CHECK_EQUAL(dlclose(must_open("libc.so.0", RTLD_NOW)), 0);
    return 100;
}

static void *call_and_linger(void *unused)
{
    hotreload_enter(module);
    CHECK_EQUAL(call_back(linger), 101);
    hotreload_leave(module);
    return unused;
}

int main(void)
{
    register_module();
    must_load("./libone.so");
    sem_init(&inside, 0, 0);
    pthread_t caller = start_thread(call_and_linger, NULL);
    sem_wait(&inside);
    must_load("./libtwo.so");
    is_reloaded = 1;
    join_thread(caller);
    CHECK_EQUAL(running_version(), 2);
    CHECK_EQUAL(count_mappings("/proc/self/maps", "libone.so", ""), 0);
    return passed();
}
