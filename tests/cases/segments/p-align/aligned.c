#include "check.h"

static int data __attribute__((aligned(0x8000))) = 1;

CONSTRUCTOR void check(void)
{
    CHECK_EQUAL(address_of(&data) % 0x8000, 0);
    CHECK_EQUAL(data++, 1);
}
