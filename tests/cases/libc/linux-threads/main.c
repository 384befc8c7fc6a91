#include "guest.h"

#include <sched.h>
#include <xtensa-fdpic/hotreload.h>

enum { THREADS = 3, ROUNDS = 60 };

static struct hotreload_module *module;
static int (*value)(void);

static void *work(void *number)
{
    char absent[16];
    sprintf(absent, "absent%d.so", (int)address_of(number));
    for (int round = 0; round < ROUNDS; round++) {
        CHECK(!dlopen(absent, RTLD_NOW));
        void *library = must_open("libone.so", RTLD_NOW);
        CHECK_EQUAL(call(library, "value"), 1);
        CHECK_EQUAL(dlclose(library), 0);
        CHECK_CONTAINS(dlerror(), absent);

        hotreload_enter(module);
        int (*seen)(void) = value;
        sched_yield();
        CHECK(value == seen && seen() == 2);
        hotreload_leave(module);
        CHECK_EQUAL(hotreload_load(module, "./libtwo.so"), 0);
    }
    return NULL;
}

static void *open_for_ever(void *unused)
{
    for (;;)
        dlclose(must_open("libone.so", RTLD_NOW));
    return unused;
}

int main(int argc, char **argv)
{
    static const struct hotreload_symbol symbols[] = { HOTRELOAD_SYMBOL("value", value) };
    (void)argv;
    if (argc > 1) {
        /* At exit, that thread is killed wherever it is. */
        start_thread(open_for_ever, NULL);
        usleep(50000);
        return passed();
    }
    CHECK(hotreload_is_available());
    module = hotreload_register(symbols, 1);
    CHECK_EQUAL(hotreload_load(module, "./libtwo.so"), 0);
    for (int generation = 0; generation < 2; generation++) {
        pthread_t threads[THREADS];
        for (uintptr_t i = 0; i < THREADS; i++)
            threads[i] = start_thread(work, (void *)(i + 1));
        work(NULL);
        for (int i = 0; i < THREADS; i++)
            join_thread(threads[i]);
    }
    CHECK(!is_loaded("libone.so"));
    return passed();
}
