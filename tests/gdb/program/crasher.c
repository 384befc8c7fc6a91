/* usage: crasher WAY */
#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

void fault_store(volatile int *place);
void fault_abort(int really);
void fault_trap(void);
int fault_divide(int by);

static volatile int calls;
static const char *way;

static int has_two_buses(void)
{
    return (unsigned long)&calls >> 28 == 3;
}

/* The ESP32-S3 refuses a store on its instruction bus, and the dc233c one to this region. */
static volatile int *forbidden(void)
{
    return (volatile int *)(has_two_buses() ? 0x42000000 : 0x40000000);
}

static void leave(int signal)
{
    _exit(signal);
}

static void divide_in_handler(int signal)
{
    fault_divide(calls);
    calls = signal;
}

static void *worker(void *unused)
{
    fault_divide(calls);
    calls++;
    return unused;
}

/* Its frame passes the stack's end, but it writes nothing there: that memory could be anyone's. */
__attribute__((noinline, optimize("O2"))) static void fall_off(void)
{
    char unused[1024];
    __asm__ volatile("ill" : : "r"(unused) : "memory");
}

/* Recurses until its frame is in the stack's lowest 256 bytes. */
__attribute__((noinline, noclone)) static int descend(char *bottom, int crashes)
{
    volatile char frame[48];
    frame[0] = 1;
    if ((char *)frame > bottom + 200)
        return descend(bottom, crashes) + frame[0];
    if (crashes)
        fall_off();
    return frame[0];
}

static int is(const char *name)
{
    return strcmp(way, name) == 0;
}

int main(int argc, char **argv)
{
    way = argv[argc - 1];
    pthread_t thread;
    unsigned long nowhere[2] = {has_two_buses() ? 0x3c000000 : 0x40000000, 0};
    if (is("handled")) {
        signal(SIGABRT, leave);
        fault_abort(1);
    } else if (is("store")) {
        fault_store(forbidden());
    } else if (is("abort")) {
        fault_abort(1);
    } else if (is("divide")) {
        calls = fault_divide(calls);
    } else if (is("jump")) {
        ((void (*volatile)(void))nowhere)();
    } else if (is("handler")) {
        signal(SIGUSR1, divide_in_handler);
        raise(SIGUSR1);
    } else if (is("thread")) {
        pthread_create(&thread, NULL, worker, NULL);
        pthread_join(thread, NULL);
    } else if (is("overflow") || is("overflowed") || is("nearly")) {
        char *bottom = (char *)syscall(SYS_brk, 0);
        descend(bottom, is("overflow"));
        /* What an overflow leaves behind, without its harm to others. */
        if (is("overflowed"))
            memset(bottom, 0, 16);
        fault_trap();
    } else if (is("constructor")) {
        setenv("FAULT_AT_START", "1", 1);
        execl(argv[0], argv[0], "nothing", NULL);
    }
    return calls;
}
