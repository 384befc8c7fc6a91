#include "reload.h"

struct hotreload_module *own_module;
int (*offered)(void);
static int refusals;

int try_to_reload(void)
{
    CHECK_EQUAL(hotreload_load(module, "./libone.so"), -1);
    CHECK_CONTAINS(dlerror(), "refused from inside");
    CHECK_EQUAL(hotreload_unregister(module), -1);
    refusals++;
    return 0;
}

int main(void)
{
    register_module();
    own_module = module;
    must_load("./libeager.so");
    CHECK_EQUAL(refusals, 2);

    hotreload_enter(module);
    CHECK_EQUAL(call_back(try_to_reload), 3);
    hotreload_leave(module);
    /* Even a caller that broke the rule is caught, if the library itself makes the call. */
    CHECK_EQUAL(offered(), -1);
    CHECK_EQUAL(running_version(), 3);

    must_load("./libtwo.so");
    CHECK_EQUAL(refusals, 4);
    CHECK_EQUAL(running_version(), 2);
    return passed();
}
