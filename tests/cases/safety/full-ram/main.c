#include "scarce.h"

enum { LIBRARIES = 40, SPARED_BLOCKS = 4 };

static void open_until_full(void)
{
    void *handles[LIBRARIES];
    char name[16];
    int count = 0;
    for (;; count++) {
        CHECK(count < LIBRARIES);
        sprintf(name, "lib%d.so", count);
        if (!(handles[count] = dlopen(name, RTLD_NOW)))
            break;
    }
    const char *error = dlerror();
    CHECK_CONTAINS(error, name);
    CHECK_CONTAINS(error, "out of memory: cannot allocate 48");
    CHECK(!dlerror());
    CHECK(count > 0);
    for (int i = 0; i < count; i++) {
        CHECK_EQUAL(call(handles[i], "value"), 1);
        CHECK_EQUAL(dlclose(handles[i]), 0);
    }
}

int main(void)
{
    take_all_blocks();
    /* Small pieces for the kernel's own needs, and room for a few libraries. */
    for (int i = 0; i < SPARED_BLOCKS; i++) {
        hollow_out(i);
        munmap(blocks[--block_count], BLOCK);
    }
    open_until_full();
    unsigned long mapped = mapped_bytes();
    for (int round = 0; round < 5; round++)
        open_until_full();
    CHECK_EQUAL(mapped_bytes(), mapped);
    release_blocks();
    return passed();
}
