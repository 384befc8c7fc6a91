/* Measures a command. It is linked statically, so it is the same under every loader.
 *
 *   measure time COMMAND...    instructions from vfork to wait, the kernel's included
 *   measure ram COMMAND...     the fall in MemFree for each live process; COMMAND prints a byte and then waits */
#include "clock.h"

#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

enum { RUNS = 40, PROCESSES = 16 };

static void fail(const char *what)
{
    fprintf(stderr, "measure: %s\n", what);
    exit(1);
}

static pid_t spawn(char **command, int input, int output)
{
    pid_t child = vfork();
    if (child == 0) {
        if (output >= 0) {
            dup2(input, 0);
            dup2(output, 1);
        }
        execv(command[0], command);
        _exit(126);
    }
    return child;
}

static void run(char **command)
{
    int status = -1;
    waitpid(spawn(command, -1, -1), &status, 0);
    if (status != 0)
        fail("the command failed");
}

static long time_per_run(char **command)
{
    run(command); /* Fills the kernel's caches. */
    long long start = nanoseconds();
    for (int i = 0; i < RUNS; i++)
        run(command);
    return instructions_each(start, RUNS);
}

static long free_bytes(void)
{
    usleep(100000); /* The kernel frees some things a little later. */
    char text[256] = "";
    int file = open("/proc/meminfo", O_RDONLY);
    if (read(file, text, sizeof text - 1) <= 0)
        fail("cannot read /proc/meminfo");
    close(file);
    return atol(strstr(text, "MemFree:") + strlen("MemFree:")) * 1024;
}

/* All the processes share these, so that no pipe counts as a process's own RAM. */
static int ready[2], silence[2];

static pid_t start_waiting(char **command)
{
    char byte;
    pid_t child = spawn(command, silence[0], ready[1]);
    alarm(20);
    if (read(ready[0], &byte, 1) != 1)
        fail("the command did not start");
    alarm(0);
    return child;
}

static void stop(pid_t child)
{
    kill(child, SIGKILL);
    waitpid(child, NULL, 0);
}

static long ram_per_process(char **command)
{
    pid_t children[PROCESSES];
    if (pipe2(ready, O_CLOEXEC) != 0 || pipe2(silence, O_CLOEXEC) != 0)
        fail("no pipe");
    stop(start_waiting(command));
    long before = free_bytes();
    for (int i = 0; i < PROCESSES; i++)
        children[i] = start_waiting(command);
    long used = before - free_bytes();
    for (int i = 0; i < PROCESSES; i++)
        stop(children[i]);
    return used / PROCESSES;
}

int main(int argc, char **argv)
{
    if (argc > 2 && strcmp(argv[1], "time") == 0)
        printf("%ld\n", time_per_run(argv + 2));
    else if (argc > 2 && strcmp(argv[1], "ram") == 0)
        printf("%ld\n", ram_per_process(argv + 2));
    else
        fail("usage: measure time|ram COMMAND...");
    return 0;
}
