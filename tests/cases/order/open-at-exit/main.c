#include "check.h"

static void leave(void)
{
    puts("atexit");
}

int main(void)
{
    must_open("libplugin.so", RTLD_NOW);
    return atexit(leave);
}
