#include "check.h"

int main(void)
{
    CHECK(!dlopen("libhuge.so", RTLD_NOW));
    const char *error = dlerror();
    CHECK_CONTAINS(error, "libhuge.so");
    CHECK_CONTAINS(error, "TLS");
    for (int i = 0; i < 20; i++) {
        void *library = must_open("libfits.so", RTLD_NOW);
        CHECK_EQUAL(call(library, "use_block"), 3);
        dlclose(library);
    }
    return passed();
}
