#include "guest.h"

#include <sys/mman.h>

/* With two buses, a place in RAM has the same offset in the window of each. */
#define BUS_WINDOW 0x02000000u

int main(void)
{
    for (int attempt = 0; attempt < 400; attempt++) {
        void *library = must_open("libcounter.so", RTLD_NOW);
        CHECK_EQUAL(call(library, "next"), 11);
        uintptr_t text = DESCRIPTOR(must_find(library, "next"))->entry;
        if (text % BUS_WINDOW < (uintptr_t)must_find(library, "counter") % BUS_WINDOW)
            return passed();
        dlclose(library);
        CHECK(mmap(NULL, 2 * 4096, PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) != MAP_FAILED);
    }
    FAIL("%s", "data never came to lie above text");
}
