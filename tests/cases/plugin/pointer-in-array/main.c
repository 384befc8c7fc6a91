#include "hook.h"

void shared(void)
{
    puts("shared");
}

static void first(void)
{
    puts("first");
}

static void own(void)
{
    puts("own");
}

HOOK(".preinit_array", first);
HOOK(".init_array", own);

int main(void)
{
    return dlclose(must_open("./libopened.so", RTLD_NOW));
}
