#include "check.h"

void (*farewell)(void);

DESTRUCTOR void stop(void)
{
    puts("base stops");
    farewell();
}
