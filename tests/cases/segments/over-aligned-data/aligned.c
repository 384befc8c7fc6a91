#include "check.h"

static int data __attribute__((aligned(256))) = 1;
static int bss __attribute__((aligned(4096)));

CONSTRUCTOR void check(void)
{
    CHECK_EQUAL(address_of(&data) % 256, 0);
    CHECK_EQUAL(address_of(&bss) % 4096, 0);
    CHECK_EQUAL(data++ + bss++, 1);
}
