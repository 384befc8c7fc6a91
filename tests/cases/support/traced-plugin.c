#include "check.h"

CONSTRUCTOR void start(void)
{
    dprintf(STDOUT_FILENO, "+ " NAME "\n");
}

DESTRUCTOR void stop(void)
{
    dprintf(STDOUT_FILENO, "- " NAME "\n");
}

int work(void)
{
    return 1;
}
