#include "check.h"
#include "guard.h"

#include <stdexcept>

static int destructors_run(void (*function)(int *))
{
    int undone = 0;
    try {
        function(&undone);
    } catch (const std::logic_error &error) {
        CHECK_CONTAINS(error.what(), "too far");
        return undone;
    }
    return -1;
}

int main()
{
    CHECK_EQUAL(destructors_run(thrower), 1);
    for (int i = 0; i < 3; i++) {
        void *plugin = must_open("libplugin.so", RTLD_NOW);
        CHECK_EQUAL(destructors_run((void (*)(int *))must_find(plugin, "through_plugin")), 2);
        dlclose(plugin);
    }
    return passed();
}
