/* Preloaded into gdbserver: each PTRACE_CONT returns late, so that Ctrl-C arrives inside the call. */
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

enum { PTRACE_CONT = 7, DELAY_SECONDS = 3 };

long ptrace(int request, int process, void *address, void *data)
{
    long result = syscall(SYS_ptrace, request, process, address, data);
    /* A sleep would be interrupted, and set errno itself. */
    if (request == PTRACE_CONT)
        for (time_t end = time(NULL) + DELAY_SECONDS; time(NULL) < end;)
            continue;
    return result;
}
