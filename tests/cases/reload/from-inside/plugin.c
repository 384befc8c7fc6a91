#include "check.h"

#include <xtensa-fdpic/hotreload.h>

int try_to_reload(void);
extern struct hotreload_module *own_module;

CONSTRUCTOR void construct(void)
{
    try_to_reload();
}

DESTRUCTOR void destroy(void)
{
    try_to_reload();
}

int hotreload_restore(void *state)
{
    (void)state;
    return try_to_reload();
}

static int reload_directly(void)
{
    volatile int result = hotreload_load(own_module, "./libtwo.so");
    return result;
}

CONSTRUCTOR void offer_reloader(void)
{
    extern int (*offered)(void);
    offered = reload_directly;
}
