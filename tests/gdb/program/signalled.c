#include <signal.h>

static volatile int last_signal;

static void handler(int number)
{
    last_signal = number;
}

int main(void)
{
    signal(SIGALRM, handler);
    raise(SIGALRM);
    return last_signal != SIGALRM;
}
