/* The process that is traced. It signals itself to let the tracer look. */
#include "check.h"

#include <signal.h>
#include <xtensa-fdpic/hotreload.h>

static void reload(void)
{
    static int (*work)(void);
    struct hotreload_symbol symbols[] = {HOTRELOAD_SYMBOL("work", work)};
    struct hotreload_module *module = hotreload_register(symbols, 1);
    CHECK_EQUAL(hotreload_load(module, "./libone.so"), 0);
    CHECK_EQUAL(hotreload_load(module, "./libtwo.so"), 0);
}

int main(int argc, char **argv)
{
    CHECK_EQUAL(argc, 2);
    if (strcmp(argv[1], "attach") == 0)
        must_open("libone.so", RTLD_NOW);
    raise(SIGSTOP);
    if (strcmp(argv[1], "dlopen") == 0)
        dlclose(must_open("libone.so", RTLD_NOW));
    else
        reload();
    _exit(0);
}
