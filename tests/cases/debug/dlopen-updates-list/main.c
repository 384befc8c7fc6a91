#include "guest.h"

static int is_listed(const struct module *wanted)
{
    int found = 0;
    for (struct module *module = MODULE_OF(puts); module->next; module = module->next) {
        CHECK(module->next->previous == module);
        found |= module->next == wanted;
    }
    return found;
}

int main(void)
{
    void *library = must_open("libvalue.so", RTLD_NOW);
    struct module *module = MODULE_OF(must_find(library, "value"));
    CHECK_CONTAINS(module->name, "/libvalue.so");
    CHECK(is_listed(module));
    dlclose(library);
    CHECK(!is_listed(module));
    return passed();
}
