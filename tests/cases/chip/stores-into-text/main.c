#include "guest.h"

int main(void)
{
    static const char *const names[] = { "libtail.so", "libaligned.so" };
    unsigned long mapped = 0;
    for (int round = 0; round < 6; round++) {
        if (round == 2)
            mapped = mapped_bytes();
        void *library = must_open(names[round % 2], RTLD_NOW);
        CHECK(!is_in_flash(DESCRIPTOR(must_find(library, "value"))->entry) || round % 2);
        CHECK_EQUAL(call(library, "value"), 1);
        dlclose(library);
    }
    CHECK_EQUAL(mapped_bytes(), mapped);
    return passed();
}
