/* Makes libc open libgcc_s by name. */
#include <pthread.h>
#include <stdio.h>
#include <unistd.h>

static void *wait_for_ever(void *unused)
{
    for (;;)
        sleep(1);
    return unused;
}

int main(void)
{
    pthread_t thread;
    void *result = 0;
    if (pthread_create(&thread, 0, wait_for_ever, 0) || pthread_cancel(thread) || pthread_join(thread, &result))
        return 1;
    puts(result == PTHREAD_CANCELED ? "cancelled" : "returned");
    return 0;
}
