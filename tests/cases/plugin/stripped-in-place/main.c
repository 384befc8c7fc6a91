#include "guest.h"

int main(void)
{
    const char *names[] = { "lib0.so", "lib1.so", "lib2.so" };
    for (int i = 0; i < 3; i++) {
        void *library = must_open(names[i], RTLD_NOW);
        CHECK(is_in_flash(DESCRIPTOR(must_find(library, "value"))->entry));
        CHECK_EQUAL(call(library, "value"), 1);
    }
    return passed();
}
