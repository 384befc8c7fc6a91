#include "check.h"

static pthread_t first;

static void *outlive_first(void *unused)
{
    CHECK(!pthread_equal(pthread_self(), first));
    CHECK_EQUAL(join_thread(first), 5);
    exit(passed());
    return unused;
}

int main(void)
{
    for (long i = 1; i <= 40; i++) {
        pthread_key_t key;
        CHECK_EQUAL(pthread_key_create(&key, NULL), 0);
        CHECK(!pthread_getspecific(key));
        CHECK_EQUAL(pthread_setspecific(key, (void *)i), 0);
        CHECK_EQUAL(pthread_getspecific(key), i);
    }
    first = pthread_self();
    start_thread(outlive_first, NULL);
    pthread_exit((void *)5);
}
