#include "check.h"

#include <limits.h>
#include <link.h>

int main(void)
{
    CHECK(address_of(dlinfo));
    void *library = must_open("./plugins/libcounter.so", RTLD_NOW);

    long namespace = -1;
    CHECK(dlinfo(library, RTLD_DI_LMID, &namespace) == 0 && namespace == 0);

    struct link_map *map;
    CHECK_EQUAL(dlinfo(library, RTLD_DI_LINKMAP, &map), 0);
    CHECK_CONTAINS(map->l_name, "plugins/libcounter.so");

    char origin[PATH_MAX];
    CHECK_EQUAL(dlinfo(library, RTLD_DI_ORIGIN, origin), 0);
    CHECK(origin[0] == '/' && strcmp(strrchr(origin, '/'), "/plugins") == 0);

    size_t module = 0;
    CHECK(dlinfo(library, RTLD_DI_TLS_MODID, &module) == 0 && module > 0);
    CHECK(dlinfo(must_open("libvalue.so", RTLD_NOW), RTLD_DI_TLS_MODID, &module) == 0 && module == 0);

    void *counter = must_find(library, "counter");
    void *block;
    CHECK(dlinfo(library, RTLD_DI_TLS_DATA, &block) == 0 && block == counter);

    const ElfW(Phdr) *headers;
    CHECK(dlinfo(library, RTLD_DI_PHDR, &headers) > 2 && headers[0].p_type == PT_LOAD);

    CHECK_EQUAL(dlinfo(library, 999, &block), -1);
    CHECK(dlerror());
    return passed();
}
