/* A library whose text is large enough to miss: "int value(void)" returns VALUE, read from its constants. */
#include <unistd.h>

#ifndef VALUE
#define VALUE 1
#endif

const char bulk[30000] = { VALUE };

int value(void)
{
    return bulk[getpid() < 0];
}
