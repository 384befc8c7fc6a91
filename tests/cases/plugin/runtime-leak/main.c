#include "guest.h"

#include <xtensa-fdpic/hotreload.h>

static int (*greet)(void);

static void use(int times)
{
    static const struct hotreload_symbol symbols[] = { HOTRELOAD_SYMBOL("greet", greet) };
    while (times-- > 0) {
        void *plugin = must_open("libgreet.so", RTLD_NOW);
        CHECK_EQUAL(call(plugin, "greet"), 40);
        dlclose(plugin);
        CHECK(!is_loaded("libgreet.so"));

        struct hotreload_module *module = hotreload_register(symbols, 1);
        CHECK_EQUAL(hotreload_load(module, "./libgreet.so"), 0);
        CHECK_EQUAL(greet(), 40);
        CHECK_EQUAL(hotreload_unregister(module), 0);
    }
}

int main(void)
{
    CHECK(hotreload_is_available());
    use(2);
    long before = free_ram();
    unsigned long mapped = mapped_bytes();
    use(20);
    CHECK_EQUAL(mapped_bytes(), mapped);
    check_ram_is_back(before);
    return passed();
}
