#include "check.h"

#include <setjmp.h>
#include <signal.h>
#include <sys/time.h>
#include <sys/wait.h>

enum { SIZE = 4096, ROUNDS = 3 };

static volatile int visits, ticks;

static __attribute__((noinline)) void use_stack(int bytes)
{
    volatile char *room = alloca(bytes);
    room[0] = 1;
}

static void visit(void)
{
    use_stack(1024);
    visits++;
}

static sigjmp_buf way_out;

static void on_signal(int number)
{
    visit();
    if (number == SIGUSR2)
        siglongjmp(way_out, 1);
}

static void on_tick(int number)
{
    (void)number;
    use_stack(128);
    ticks++;
}

static void handle(int number, void (*handler)(int), int flags)
{
    CHECK_EQUAL(sigaction(number, &(struct sigaction){ .sa_handler = handler, .sa_flags = flags }, NULL), 0);
}

static void take_signals_on(void *stack)
{
    CHECK_EQUAL(sigaltstack(&(stack_t){ .ss_sp = stack, .ss_size = SIZE }, NULL), 0);
    raise(SIGUSR1);
    if (!sigsetjmp(way_out, 1))
        raise(SIGUSR2);
    use_stack(SIZE + 512);
    CHECK_EQUAL(sigaltstack(&(stack_t){ .ss_flags = SS_DISABLE }, NULL), 0);
}

static ucontext_t home, away;

static void coroutine(void)
{
    for (;;) {
        raise(SIGUSR1);
        swap_context(&away, &home);
    }
}

static void take_turns_with(void *stack)
{
    make_context(&away, coroutine, stack, SIZE);
    for (int round = 0; round < ROUNDS; round++) {
        swap_context(&home, &away);
        use_stack(SIZE + 512);
    }
}

/* As libraries of coroutines do it, with no word of the new stack's bounds. */
static void move_to(char *stack)
{
    __asm__ volatile("mov a8, sp\nmov sp, %0\naddi sp, sp, -64\nmov sp, a8" : : "r"(stack + SIZE) : "a8");
    visits++;
}

static void *tour(void *unused)
{
    static char in_data[SIZE] __attribute__((aligned(16)));
    char local[SIZE] __attribute__((aligned(16)));
    char *stacks[] = { in_data, malloc(SIZE), local };
    visits = 0;
    for (int i = 0; i < 3; i++) {
        take_signals_on(stacks[i]);
        take_turns_with(stacks[i]);
        move_to(stacks[i]);
    }
    CHECK_EQUAL(visits, 3 * (2 + ROUNDS + 1));
    free(stacks[1]);
    return unused;
}

static void *spin(void *unused)
{
    for (int end = ticks + 10; ticks < end;)
        use_stack(2048);
    return unused;
}

int main(void)
{
    handle(SIGUSR1, on_signal, SA_ONSTACK);
    handle(SIGUSR2, on_signal, SA_ONSTACK);
    tour(NULL);

    pthread_attr_t attributes;
    pthread_t thread;
    pthread_attr_init(&attributes);
    CHECK_EQUAL(pthread_attr_setstacksize(&attributes, 8 * SIZE), 0);
    CHECK_EQUAL(pthread_create(&thread, &attributes, tour, NULL), 0);
    join_thread(thread);

    /* Tasks are switched, and signals come, between any two instructions. */
    handle(SIGALRM, on_tick, SA_RESTART);
    CHECK_EQUAL(setitimer(ITIMER_REAL, &(struct itimerval){ { 0, 5000 }, { 0, 5000 } }, NULL), 0);
    CHECK_EQUAL(pthread_attr_setstack(&attributes, malloc(8 * SIZE), 8 * SIZE), 0);
    CHECK_EQUAL(pthread_create(&thread, &attributes, spin, NULL), 0);
    pthread_t other = start_thread(spin, NULL);
    spin(NULL);
    join_thread(thread);
    join_thread(other);

    int status;
    if (vfork() == 0) {
        use_stack(2048);
        _exit(0);
    }
    CHECK(wait(&status) > 0 && status == 0);
    return passed();
}
