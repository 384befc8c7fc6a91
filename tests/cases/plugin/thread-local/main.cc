#include "check.h"

#include <semaphore.h>

static sem_t touched, closed;

static void touch(void *library, int number)
{
    ((void (*)(int))must_find(library, "touch"))(number);
}

static void *outlive_handle(void *library)
{
    touch(library, 1);
    sem_post(&touched);
    sem_wait(&closed);
    return NULL;
}

int main()
{
    sem_init(&touched, 0, 0);
    sem_init(&closed, 0, 0);
    void *library = must_open("libnote.so", RTLD_NOW);
    pthread_t thread = start_thread(outlive_handle, library);
    sem_wait(&touched);
    dlclose(library);
    CHECK(is_loaded("libnote.so"));
    sem_post(&closed);
    join_thread(thread);
#ifndef __xtensa__
    is_loaded("libnote.so"); /* glibc waits for the next dlclose. */
#endif
    CHECK(!is_loaded("libnote.so"));
    puts("unloaded");

    /* The first thread's run at exit. */
    library = must_open("libnote.so", RTLD_NOW);
    touch(library, 2);
    dlclose(library);
}
