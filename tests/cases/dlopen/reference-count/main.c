#include "check.h"

int main(void)
{
    void *first = must_open("libcounter.so", RTLD_LAZY);
    void *second = must_open("./libcounter.so", RTLD_NOW);
    CHECK(first == second);
    CHECK_EQUAL(call(first, "next"), 11);
    CHECK_EQUAL(dlclose(first), 0);
    puts("closed once");
    CHECK_EQUAL(call(second, "next"), 12);
    CHECK_EQUAL(dlclose(second), 0);

    void *third = must_open("libcounter.so", RTLD_NOW);
    CHECK_EQUAL(call(third, "next"), 11);
    return dlclose(third);
}
