#include "check.h"

extern void (*farewell)(void);

static const char *volatile message = "top is still there";

static void say_farewell(void)
{
    puts(message);
}

DESTRUCTOR void stop(void)
{
    puts("top stops");
    farewell = say_farewell;
}
