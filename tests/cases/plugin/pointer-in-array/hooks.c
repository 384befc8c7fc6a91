#include "hook.h"

void shared(void);

static void start(void)
{
    puts("start");
}

static void stop(void)
{
    puts("stop");
}

__attribute__((used, section(".init_array"), aligned(sizeof(void *)))) static void (*both[])(void) = { start, shared };
HOOK(".fini_array", stop);
