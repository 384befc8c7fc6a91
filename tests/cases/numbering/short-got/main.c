#include <dlfcn.h>

#include "guest.h"

static const int *const *table_of(const char *name)
{
    struct module *module;
    void *handle = dlopen(name, RTLD_NOW);
    CHECK(handle && dlinfo(handle, RTLD_DI_LINKMAP, &module) == 0);
    const int *const *table = dlsym(handle, "table");
    CHECK((const void *)table == &module->got[3]);
    CHECK_EQUAL(*table[1], 42);
    return table;
}

int main(void)
{
    const int *const *pointers = table_of("libpointer.so");
    CHECK(pointers[0] == pointers[1]);
    CHECK(table_of("libvariable.so")[0] == NULL);
    return passed();
}
