#include "guest.h"
#include "tally.h"

#include <atomic>
#include <stdexcept>
#include <xtensa-fdpic/hotreload.h>

static void (*work)();
static hotreload_module *module;
static std::atomic<int> live[KINDS], begun[KINDS];

void tally(Kind kind, int change)
{
    live[kind] += change;
    begun[kind] += change > 0;
}

static void *keep_reloading(void *times)
{
    for (long i = 0; i < (long)times; i++) {
        if (hotreload_load(module, "/tmp/libplugin.so") != 0)
            FAIL("%s", dlerror());
        hotreload_enter(module);
        try {
            work();
            FAIL("%s", "nothing was thrown");
        } catch (const std::runtime_error &error) {
            CHECK_EQUAL(strlen(error.what()), 200);
        }
        hotreload_leave(module);
        /* The current version, and for each thread one on its way in and one on its way out. */
        CHECK(live[STATIC_OBJECT] <= 5);
    }
    return NULL;
}

static void reload_in_two_threads(long times)
{
    pthread_t first = start_thread(keep_reloading, (void *)(times / 2));
    run_in_thread(keep_reloading, (void *)(times / 2));
    join_thread(first);
}

int main()
{
    static const hotreload_symbol symbols[] = { HOTRELOAD_SYMBOL("work", work) };
    CHECK(hotreload_is_available());
    module = hotreload_register(symbols, 1);
    copy_file("libplugin.so", "/tmp/libplugin.so");
    reload_in_two_threads(100);
    long before = free_ram();
    reload_in_two_threads(1000);
    check_ram_is_back(before);

    CHECK_EQUAL(hotreload_unregister(module), 0);
    for (int kind = 0; kind < KINDS; kind++) {
        CHECK_EQUAL(live[kind], 0);
        CHECK(begun[kind] >= 1100);
    }
    unlink("/tmp/libplugin.so");
    return passed();
}
