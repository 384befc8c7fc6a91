#include "check.h"

int next(void);
int seen;

static void *work(void *unused)
{
    seen = next();
    return unused;
}

CONSTRUCTOR void start(void)
{
    run_in_thread(work, NULL);
}
