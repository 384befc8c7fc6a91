/* NAME returns 0 if every kind of data is as it should be. */
#include "check.h"

#ifndef ALIGNMENT
#define ALIGNMENT 4
#endif

/* Last in .data, so its zeros are not stored. */
static volatile int mostly_zero[40] __attribute__((aligned(ALIGNMENT))) = {42};
static volatile int bss[20];
static const char *volatile pointer = "constant";
static __thread volatile int per_thread = 7;

int NAME(void)
{
    CHECK_EQUAL(address_of(mostly_zero) % ALIGNMENT, 0);
    CHECK_EQUAL(mostly_zero[0], 42);
    for (int i = 1; i < 40; i++)
        CHECK_EQUAL(mostly_zero[i] | bss[i / 2], 0);
    CHECK_EQUAL(strcmp(pointer, "constant"), 0);
    CHECK_EQUAL(per_thread, 7);
    return 0;
}
