#include <stdio.h>
#include <time.h>

/* Under QEMU's -icount shift=0, a nanosecond is an instruction. */
static inline long long instructions(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * 1000000000LL + now.tv_nsec;
}
