#include "check.h"

static __thread volatile char before = 1;
static __thread volatile int aligned __attribute__((aligned(ALIGNMENT))) = 2;

int NAME(void)
{
    CHECK_EQUAL(address_of(&aligned) % ALIGNMENT, 0);
    return before++ + aligned++;
}
