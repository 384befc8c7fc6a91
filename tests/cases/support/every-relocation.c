/* A library that needs a relocation of each kind: local, data, call, pointer and TLS. */
#include <stdlib.h>

static const char *volatile digits = "300";
__thread int per_thread = 20;

int sum(void)
{
    return atoi(digits) + per_thread;
}

int (*sum_pointer)(void) = sum;
