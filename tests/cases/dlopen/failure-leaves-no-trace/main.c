#include "check.h"

int main(void)
{
    int free_descriptor = dup(0);
    close(free_descriptor);
    for (int i = 0; i < 100; i++) {
        CHECK(!dlopen("libnosymbol.so", RTLD_NOW | RTLD_GLOBAL | RTLD_NODELETE));
        CHECK(!dlopen("libnofile.so", RTLD_NOW | RTLD_GLOBAL));
    }
    CHECK(!is_loaded("libgood.so"));
    CHECK(!dlsym(RTLD_DEFAULT, "next"));
    CHECK_EQUAL(dup(0), free_descriptor);
    puts("failed");

    void *good = must_open("libgood.so", RTLD_NOW);
    CHECK_EQUAL(call(good, "next"), 11);
    return dlclose(good);
}
