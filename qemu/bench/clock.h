/* Under QEMU's -icount, time passes only with instructions. The kernel believes the processor's counter to be
 * faster than QEMU makes it, so the clock is calibrated on a loop of known length. */
#include <stdio.h>
#include <time.h>

static inline long long nanoseconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * 1000000000LL + now.tv_nsec;
}

/* The instructions for each of some operations that began at start. */
static inline long instructions_each(long long start, int operations)
{
    enum { TURNS = 2000000, INSTRUCTIONS_PER_TURN = 2 };
    long long end = nanoseconds();
    int left = TURNS;
    __asm__ volatile("1: addi %0, %0, -1\n bnez %0, 1b" : "+r"(left));
    long long loop = nanoseconds() - end;
    return (end - start) * (double)(TURNS * INSTRUCTIONS_PER_TURN) / loop / operations + 0.5;
}
