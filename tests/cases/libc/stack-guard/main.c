#include "check.h"

extern uintptr_t __stack_chk_guard;
static uintptr_t early_guard;

CONSTRUCTOR void start(void)
{
    early_guard = __stack_chk_guard;
}

int main(int argc, char **argv)
{
    CHECK(early_guard != 0);
    CHECK_EQUAL(early_guard, __stack_chk_guard);
    char guard[16];
    sprintf(guard, "%x", __stack_chk_guard);
    if (argc == 1)
        return execl("./main", "./main", guard, NULL);
    CHECK(strcmp(guard, argv[1]) != 0);
    return passed();
}
