#include "check.h"

void *leave(void *counter);
void *wait_for_ever(void *counter);

int main(void)
{
    int cleanups = 0;
    run_in_thread(leave, &cleanups);
    CHECK_EQUAL(cleanups, 1);

    pthread_t thread = start_thread(wait_for_ever, &cleanups);
    usleep(20000);
    CHECK_EQUAL(pthread_cancel(thread), 0);
    CHECK(join_thread(thread) == PTHREAD_CANCELED);
    CHECK_EQUAL(cleanups, 2);
    return passed();
}
