/* Preloaded, it stops any program just before main, which is the moment that `list` predicts. */
#include <unistd.h>

__attribute__((constructor)) static void wait_here(void)
{
    write(1, "", 1);
    pause();
}
