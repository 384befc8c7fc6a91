#include "check.h"

int main(void)
{
    CHECK(!dlopen("libuser.so", RTLD_NOW));
    void *user = must_open("libuser.so", RTLD_LAZY);
    void *supplier = must_open("libvalue.so", RTLD_LAZY | RTLD_GLOBAL);
    CHECK_EQUAL(call(user, "forward"), 6);
    dlclose(supplier);
    CHECK_EQUAL(call(user, "forward"), 6);
    return passed();
}
