/* Fills its stack until as many bytes are left as its argument says. What lies beyond is put back. */
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "check.h"

static char saved[256];

__attribute__((noipa)) static void fill(volatile char *bottom, int room)
{
    for (int i = 0; i < -room; i++)
        saved[i] = bottom[room + i];
    volatile char *end = (char *)__builtin_frame_address(0) - 256;
    for (volatile char *at = bottom + room; at < end; at++)
        *at = 0;
    for (int i = 0; i < -room; i++)
        bottom[room + i] = saved[i];
}

int main(int argc, char **argv)
{
    fill((char *)syscall(SYS_brk, 0), atoi(argv[argc - 1]));
    return passed();
}
