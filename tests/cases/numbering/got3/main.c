#include "guest.h"

int value(void);

static void check_got3(const struct module *module)
{
    CHECK_EQUAL(module->got[3], module->map->segments[0].address - module->map->segments[0].link_address);
}

int main(void)
{
    check_got3(MODULE_OF(main));
    check_got3(MODULE_OF(value));
    return passed();
}
