/* Measures a command. It is linked statically, so it is the same under every loader.
 *
 *   measure time COMMAND...       instructions from vfork to wait, the kernel's included
 *   measure ram COMMAND...        the fall in MemFree for each live process; COMMAND prints a byte and then waits
 *   measure ram-few COMMAND...    the same with fewer processes, where 16 would not fit
 *   measure count [COMMAND...]    on the machine esp32s3: instructions and traps of a run, or else since reset */
#include "clock.h"

#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

enum { RUNS = 40, COUNTED_RUNS = 10, PROCESSES = 16, FEW_PROCESSES = 4 };

#define INSTRUCTION_COUNT (*(volatile unsigned *)0x600cfff8)
#define TRAP_COUNT (*(volatile unsigned *)0x600cfffc)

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

static void print_counts(char **command)
{
    if (!*command) {
        printf("%u %u\n", INSTRUCTION_COUNT, TRAP_COUNT);
        return;
    }
    int output = dup(1), errors = dup(2), nowhere = open("/dev/null", O_WRONLY);
    unsigned instructions = 0, traps = 0;
    int status = 0;
    dup2(nowhere, 1);
    dup2(nowhere, 2);
    /* The first run fills the kernel's caches. */
    for (int i = 0; i <= COUNTED_RUNS && status == 0; i++) {
        if (i == 1) {
            instructions = INSTRUCTION_COUNT;
            traps = TRAP_COUNT;
        }
        waitpid(spawn(command, -1, -1), &status, 0);
    }
    instructions = INSTRUCTION_COUNT - instructions;
    traps = TRAP_COUNT - traps;
    dup2(output, 1);
    dup2(errors, 2);
    if (status != 0)
        fail("the command failed");
    printf("%u %u\n", instructions / COUNTED_RUNS, traps / COUNTED_RUNS);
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

static long ram_per_process(char **command, int count)
{
    pid_t children[PROCESSES];
    if (pipe2(ready, O_CLOEXEC) != 0 || pipe2(silence, O_CLOEXEC) != 0)
        fail("no pipe");
    stop(start_waiting(command));
    long before = free_bytes();
    for (int i = 0; i < count; i++)
        children[i] = start_waiting(command);
    long used = before - free_bytes();
    for (int i = 0; i < count; i++)
        stop(children[i]);
    return used / count;
}

int main(int argc, char **argv)
{
    if (argc > 2 && strcmp(argv[1], "time") == 0)
        printf("%ld\n", time_per_run(argv + 2));
    else if (argc > 2 && strcmp(argv[1], "ram") == 0)
        printf("%ld\n", ram_per_process(argv + 2, PROCESSES));
    else if (argc > 2 && strcmp(argv[1], "ram-few") == 0)
        printf("%ld\n", ram_per_process(argv + 2, FEW_PROCESSES));
    else if (argc > 1 && strcmp(argv[1], "count") == 0)
        print_counts(argv + 2);
    else
        fail("usage: measure time|ram|ram-few|count COMMAND...");
    return 0;
}
