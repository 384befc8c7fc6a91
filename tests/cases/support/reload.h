/* The program's side of reloadable.c. */
#ifndef RELOAD_H
#define RELOAD_H

#include "guest.h"

#include <xtensa-fdpic/hotreload.h>

static int *version;
static int (*scale)(int);
static int (*call_back)(int (*)(void));
static struct hotreload_module *module;

static inline void register_module(void)
{
    static const struct hotreload_symbol symbols[] = {
        HOTRELOAD_SYMBOL("version", version),
        HOTRELOAD_SYMBOL("scale", scale),
        HOTRELOAD_SYMBOL("call_back", call_back),
    };
    CHECK(hotreload_is_available());
    module = hotreload_register(symbols, sizeof symbols / sizeof *symbols);
    CHECK(module);
}

static inline void must_load(const char *path)
{
    if (hotreload_load(module, path) != 0)
        FAIL("hotreload_load(%s): %s", path, dlerror());
}

static inline int zero(void)
{
    return 0;
}

/* Checks that every slot is of one version, and returns that. */
static inline int running_version(void)
{
    hotreload_enter(module);
    int seen = *version;
    CHECK_EQUAL(scale(7), 7 * seen);
    CHECK_EQUAL(call_back(zero), seen);
    hotreload_leave(module);
    return seen;
}

static inline size_t read_file(const char *path, char *buffer, size_t room)
{
    int file = open(path, O_RDONLY);
    ssize_t size = read(file, buffer, room);
    CHECK(size > 0 && (size_t)size < room);
    close(file);
    return size;
}

#endif
