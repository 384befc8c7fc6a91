#include "reload.h"

int main(void)
{
    register_module();
    must_load("./lib1.so");
    must_load("./lib2.so");
    CHECK_EQUAL(hotreload_load(module, "./lib3.so"), -1);
    CHECK_CONTAINS(dlerror(), "lib3.so: hotreload_restore refused");
    CHECK_EQUAL(running_version(), 2);
    return passed();
}
