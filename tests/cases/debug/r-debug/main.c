#include "guest.h"

int main(void)
{
    struct debug_state *debug = NULL;
    for (ElfW(Dyn) *entry = _DYNAMIC; entry->d_tag != DT_NULL; entry++) {
        if (entry->d_tag == DT_DEBUG)
            debug = (struct debug_state *)entry->d_un.d_ptr;
    }
    CHECK(debug);
    CHECK_EQUAL(debug->version, 1);
    CHECK_EQUAL(debug->state, RT_CONSISTENT);
    CHECK(debug->modules == MODULE_OF(main));
    CHECK(debug->breakpoint->got == debug->loader_got);
    ((void (*)(void))debug->breakpoint)();
    CHECK(*(void **)must_find(RTLD_DEFAULT, "_dl_debug_addr") == debug);
    CHECK(must_find(RTLD_DEFAULT, "_r_debug") == debug);

    struct module *loader = (struct module *)debug->loader_got[2];
    CHECK(loader && loader->got == debug->loader_got);
    CHECK_EQUAL(segment_of(loader->map, debug->breakpoint->entry), 0);
    return passed();
}
