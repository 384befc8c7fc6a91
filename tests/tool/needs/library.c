#include "use.h"

__attribute__((noipa)) static int hidden(void)
{
    USE(6000);
    return room[1];
}

int deep(void)
{
    USE(5000);
    return hidden() + room[1];
}

/* No program calls it, so it counts for none. */
int unused(void)
{
    USE(100000);
    return room[1];
}
