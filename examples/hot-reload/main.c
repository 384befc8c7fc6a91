/* Calls its plug-in every second. New versions come on standard input: a 4-byte size, then the file. */
#include <dlfcn.h>
#include <pthread.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>
#include <xtensa-fdpic/hotreload.h>

static void (*tick)(int ticks);
static const struct hotreload_symbol symbols[] = { HOTRELOAD_SYMBOL("tick", tick) };
static struct hotreload_module *plugin;

static void *keep_ticking(void *unused)
{
    for (int ticks = 1;; ticks++) {
        hotreload_enter(plugin);
        if (tick)
            tick(ticks);
        hotreload_leave(plugin);
        sleep(1);
    }
    return unused;
}

int main(void)
{
    setlinebuf(stdout);
    if (!hotreload_is_available()) {
        fputs("this program needs ld-xtensa-fdpic as its loader\n", stderr);
        return 1;
    }
    plugin = hotreload_register(symbols, sizeof symbols / sizeof *symbols);
    pthread_t ticker;
    if (!plugin || pthread_create(&ticker, NULL, keep_ticking, NULL) != 0)
        return 1;

    for (uint32_t size; fread(&size, sizeof size, 1, stdin) == 1;) {
        void *file = malloc(size);
        if (!file || fread(file, size, 1, stdin) != 1)
            return 1;
        if (hotreload_load_buffer(plugin, file, size) != 0)
            printf("keeping the old version: %s\n", dlerror());
        free(file);
    }
    return 0;
}
