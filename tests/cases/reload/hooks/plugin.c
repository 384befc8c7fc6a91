#include "check.h"

#include <xtensa-fdpic/hotreload.h>

static int state = 41;

CONSTRUCTOR void construct(void)
{
    printf("construct %d\n", VERSION);
}

DESTRUCTOR void destroy(void)
{
    printf("destroy %d\n", VERSION);
}

void *hotreload_save(void)
{
    printf("save %d\n", VERSION);
    return &state;
}

int hotreload_restore(void *old)
{
    if (!old) {
        printf("restore %d: nothing\n", VERSION);
        return 0;
    }
    printf("restore %d: %d\n", VERSION, *(int *)old);
    state = *(int *)old + 1;
    return VERSION == 3;
}
