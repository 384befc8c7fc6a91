/* A library that dies in the way that it is asked to. */
#include <stdlib.h>

volatile int fault_count;

__attribute__((noinline)) static void store(volatile int *place)
{
    *place = 1;
}

void fault_store(volatile int *place)
{
    store(place);
    fault_count++;
}

__attribute__((noinline)) static void give_up(void)
{
    abort();
}

void fault_abort(int really)
{
    if (really)
        give_up();
    fault_count++;
}

void fault_trap(void)
{
    __builtin_trap();
}

int fault_divide(int by)
{
    return 100 / by;
}

__attribute__((constructor)) static void start(void)
{
    if (getenv("FAULT_AT_START"))
        fault_abort(1);
}
