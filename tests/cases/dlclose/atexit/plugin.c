#include "check.h"

static void handler(void)
{
    puts("handler");
}

CONSTRUCTOR void start(void)
{
    atexit(handler);
}
