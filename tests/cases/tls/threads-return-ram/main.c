#include "guest.h"

static void *use_block(void *library)
{
    CHECK_EQUAL(call(library, "use_block"), 5);
    return NULL;
}

int main(void)
{
    static char stack[32768] __attribute__((aligned(16)));
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    CHECK_EQUAL(pthread_attr_setstack(&attributes, stack, sizeof stack), 0);
    void *library = must_open("libdynamic.so", RTLD_NOW);
    long before = 0;
    for (int i = 0; i < 300; i++) {
        pthread_t thread;
        CHECK_EQUAL(pthread_create(&thread, &attributes, use_block, library), 0);
        join_thread(thread);
        if (i == 20)
            before = free_ram();
    }
    check_ram_is_back(before);
    return passed();
}
