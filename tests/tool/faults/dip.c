/* usage: dip main | thread | signal | context | frame | recursion | handler | daemon  ROOM
 * Takes a stack down until ROOM bytes are left, or past its end if that is negative. It stores nothing there. */
#include "check.h"
#include "contexts.h"

#include <signal.h>

enum { SIZE = 16384 };

static int room;
static uintptr_t base;
static char other_stack[SIZE] __attribute__((aligned(16)));

static __attribute__((noipa)) uintptr_t reserve(size_t bytes)
{
    uintptr_t sp;
    __asm__ volatile("mov %0, sp" : "=r"(sp) : "r"(alloca(bytes)));
    return sp;
}

static __attribute__((noipa)) void dip(void)
{
    CHECK_EQUAL(reserve(reserve(0) - base - room), base + room);
}

static __attribute__((noipa)) int large_frame(int index)
{
    volatile char bytes[40000];
    return bytes[index] = 1;
}

static __attribute__((noipa)) int recurse(int levels)
{
    volatile int level = levels;
    return levels ? recurse(levels - 1) + level : 0;
}

static void in_handler(int number)
{
    if (number == SIGUSR1)
        dip();
}

/* The kernel's frame for the signal is all that does not fit. */
static __attribute__((noipa)) void signal_at_the_end(void)
{
    signal(SIGUSR2, in_handler);
    raise(SIGUSR2);
    __asm__ volatile("" : : "r"(alloca(reserve(0) - base - room)));
    raise(SIGUSR2);
    __asm__ volatile("");
}

static void *in_thread(void *unused)
{
    pthread_attr_t attributes;
    size_t size;
    void *lowest;
    CHECK_EQUAL(pthread_getattr_np(pthread_self(), &attributes), 0);
    pthread_attr_getstack(&attributes, &lowest, &size);
    base = (uintptr_t)lowest;
    dip();
    return unused;
}

static ucontext_t home, away;

static void in_context(void)
{
    swap_context(&away, &home);
    dip();
    swap_context(&away, &home);
}

/* By the kernel's own account. */
static uintptr_t main_stack_base(void)
{
    char line[200];
    unsigned long start, end;
    for (FILE *maps = fopen("/proc/self/maps", "r"); fgets(line, sizeof line, maps);) {
        if (sscanf(line, "%lx-%lx", &start, &end) == 2 && address_of(line) - start < end - start)
            return start;
    }
    FAIL("%s", "the stack is in no mapping");
}

int main(int argc, char **argv)
{
    CHECK_EQUAL(argc, 3);
    room = atoi(argv[2]);
    base = main_stack_base();
    if (strcmp(argv[1], "thread") == 0) {
        run_in_thread(in_thread, NULL);
    } else if (strcmp(argv[1], "signal") == 0) {
        base = (uintptr_t)other_stack;
        sigaltstack(&(stack_t){ .ss_sp = other_stack, .ss_size = SIZE }, NULL);
        sigaction(SIGUSR1, &(struct sigaction){ .sa_handler = in_handler, .sa_flags = SA_ONSTACK }, NULL);
        raise(SIGUSR1);
    } else if (strcmp(argv[1], "context") == 0) {
        base = (uintptr_t)other_stack;
        make_context(&away, in_context, other_stack, SIZE);
        swap_context(&home, &away);
        swap_context(&home, &away);
    } else if (strcmp(argv[1], "frame") == 0) {
        large_frame(39999);
    } else if (strcmp(argv[1], "recursion") == 0) {
        recurse(100000);
    } else if (strcmp(argv[1], "handler") == 0) {
        signal_at_the_end();
    } else {
        dip();
    }
    passed();
    fflush(stdout);
    if (strcmp(argv[1], "daemon") == 0)
        pause();
    return 0;
}
