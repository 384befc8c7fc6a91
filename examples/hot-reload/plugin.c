/* The plug-in. Change it and save: it is rebuilt, and swapped into the running program. */
#include <stdio.h>
#include <xtensa-fdpic/hotreload.h>

static int reloads;

void tick(int ticks)
{
    printf("tick %d: hello from the plug-in (reloads: %d)\n", ticks, reloads);
}

/* The program keeps its own state anyway. These two carry the plug-in's over to the next version. */
void *hotreload_save(void)
{
    return &reloads;
}

int hotreload_restore(void *old_reloads)
{
    if (old_reloads)
        reloads = *(int *)old_reloads + 1;
    return 0;
}
