#include "check.h"

#include <link.h>
#include <sched.h>

enum { THREADS = 4 };

static int read_object(struct dl_phdr_info *info, size_t size, void *loads)
{
    (void)size;
    sched_yield();
    for (int i = 0; i < info->dlpi_phnum; i++)
        *(int *)loads += info->dlpi_phdr[i].p_type == PT_LOAD;
    return 0;
}

static void *churn(void *start)
{
    for (long i = (long)start; i < 200; i++) {
        char name[16];
        sprintf(name, "lib%ld.so", i % 3);
        void *library = must_open(name, RTLD_NOW);
        CHECK_EQUAL(call(library, "value"), i % 3);
        int count = call(library, "next");
        sched_yield();
        CHECK_EQUAL(call(library, "next"), count + 1);
        CHECK_EQUAL(dlclose(library), 0);

        int loads = 0;
        dl_iterate_phdr(read_object, &loads);
        CHECK(loads >= 4);
    }
    return NULL;
}

int main(void)
{
    pthread_t threads[THREADS];
    for (long i = 0; i < THREADS; i++)
        threads[i] = start_thread(churn, (void *)i);
    for (int i = 0; i < THREADS; i++)
        join_thread(threads[i]);
    CHECK(!is_loaded("libcounter.so"));
    return passed();
}
