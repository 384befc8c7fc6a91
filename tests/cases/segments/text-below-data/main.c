#include "guest.h"

#include <sys/mman.h>

int main(void)
{
    for (int attempt = 0; attempt < 400; attempt++) {
        void *library = must_open("libcounter.so", RTLD_NOW);
        CHECK_EQUAL(call(library, "next"), 11);
        if (DESCRIPTOR(must_find(library, "next"))->entry < (uintptr_t)must_find(library, "counter"))
            return passed();
        dlclose(library);
        CHECK(mmap(NULL, 4096, PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) != MAP_FAILED);
    }
    FAIL("%s", "data never came to lie above text");
}
