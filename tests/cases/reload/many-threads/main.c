#include "reload.h"

#include <sched.h>

enum { CALLERS = 4, RELOADS = 1000 };

static volatile int is_over;

/* Lets a reload begin while this thread is inside the library. */
static int give_way(void)
{
    sched_yield();
    return 0;
}

static void *keep_calling(void *changes)
{
    for (int last = 1; !is_over;) {
        hotreload_enter(module);
        int seen = call_back(give_way);
        CHECK_EQUAL(running_version(), seen);
        hotreload_leave(module);
        *(int *)changes += seen != last;
        last = seen;
    }
    return NULL;
}

static void reload(int round)
{
    static char buffer[32768];
    const char *path = round % 2 ? "./libone.so" : "./libtwo.so";
    int file = open(path, O_RDONLY);
    if (round % 3 == 0)
        must_load(path);
    else if (round % 3 == 1)
        CHECK_EQUAL(hotreload_load_fd(module, file), 0);
    else
        CHECK_EQUAL(hotreload_load_buffer(module, buffer, read_file(path, buffer, sizeof buffer)), 0);
    close(file);
    CHECK_EQUAL(running_version(), 2 - round % 2);
    sched_yield();
}

int main(void)
{
    pthread_t callers[CALLERS];
    int changes[CALLERS] = { 0 };
    register_module();
    must_load("./libone.so");
    for (int i = 0; i < CALLERS; i++)
        callers[i] = start_thread(keep_calling, &changes[i]);

    int round = 0;
    while (round < 102)
        reload(round++);
    unsigned long mapped = mapped_bytes();
    long free_before = free_ram();
    while (round < 102 + RELOADS + 2)
        reload(round++);
    CHECK_EQUAL(mapped_bytes(), mapped);
    check_ram_is_back(free_before);

    is_over = 1;
    for (int i = 0; i < CALLERS; i++) {
        join_thread(callers[i]);
        CHECK(changes[i] > 10);
    }
    return passed();
}
