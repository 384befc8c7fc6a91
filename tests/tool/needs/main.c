/* Each has a stack of 16 KiB. FITS has room, FRAME has one frame that is too large, CHAIN has three that are too large
 * together, and THREAD has FRAME's in a thread. */
#include <pthread.h>
#include <stdlib.h>

#include "use.h"

int deep(void);

#if defined FRAME || defined THREAD
static void *large(void *argument)
{
    USE(17000);
    return room[1] ? argument : NULL;
}

void *(*volatile commands[])(void *) = {NULL, large};
#endif

/* What follows a call to it is another function, whose frame must not be added. */
__attribute__((noipa, noreturn)) static void die(int status)
{
    USE(9000);
    exit(status + room[1]);
}

__attribute__((noipa)) static int choose(int number)
{
#ifdef CHAIN
    USE(7000);
#else
    USE(100);
#endif
    switch (number) {
    case 0: return room[2];
    case 1: return deep() + room[1];
    case 2: return rand() + room[3];
    case 3: return (int)random() * room[4];
    case 4: return system(NULL) - room[5];
    case 5: return room[6] * room[7];
    default: return -1;
    }
}

int main(int argc, char **argv)
{
#ifdef FRAME
    commands[argc](argv);
#elif defined THREAD
    pthread_t thread;
    pthread_create(&thread, NULL, commands[argc], argv);
    pthread_join(thread, NULL);
#endif
    if (!argv[0])
        die(1);
    return choose(argc);
}
