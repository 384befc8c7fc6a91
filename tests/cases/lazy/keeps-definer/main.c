#include "check.h"

int main(void)
{
    CHECK(!dlopen("libcaller.so", RTLD_NOW));
    void *caller = must_open("libcaller.so", RTLD_LAZY);
    int (*call_function)(int) = must_find(caller, "call_function");
    void *called = must_open("libcalled.so", RTLD_NOW | RTLD_GLOBAL);
    CHECK_EQUAL(call_function(200), 1200);
    CHECK_EQUAL(dlclose(called), 0);
    CHECK_EQUAL(call_function(200), 1200);
    CHECK_EQUAL(call_function(201), 1201);
    CHECK_EQUAL(dlclose(caller), 0);
    CHECK(!is_loaded("libcalled.so"));
    return passed();
}
