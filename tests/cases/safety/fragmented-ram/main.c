#include "scarce.h"

#include <errno.h>

static void *use_tls(void *library)
{
    return (void *)call(library, "value");
}

static void check_refused(const char *name, const char *error)
{
    unsigned long mapped = mapped_bytes();
    must_not_open(name, error);
    CHECK(!dlerror());
    CHECK(!is_loaded(name));
    CHECK_EQUAL(mapped_bytes(), mapped);
}

int main(void)
{
    void *open = must_open("libopen.so", RTLD_NOW);
    mapped_bytes(); /* Makes libc's heap. */
    while (take_all_blocks() > 0) {
        for (int i = 0; i < block_count; i++)
            hollow_out(i);
    }
    CHECK(free_ram() > 1024);

    check_refused("libplugin.so", "/libdata.so: out of memory: cannot allocate 48");
    check_refused("libtls.so", "/libtls.so: out of memory: cannot allocate 48000 bytes");
    CHECK_EQUAL(call(must_open("libsmall.so", RTLD_NOW), "next"), 11);

    pthread_t thread;
    pthread_attr_t small_stack;
    pthread_attr_init(&small_stack);
    CHECK_EQUAL(pthread_attr_setstacksize(&small_stack, 20480), 0);
    unsigned long mapped = mapped_bytes();
    errno = 0;
    CHECK_EQUAL(pthread_create(&thread, &small_stack, use_tls, open), EAGAIN);
    CHECK_EQUAL(errno, ENOMEM); /* A libc with assertions insists. */
    CHECK_EQUAL(mapped_bytes(), mapped);

    CHECK_EQUAL(run_program("./needs-data"), 127);
    CHECK_EQUAL(run_program("./needs-small"), 0);

    release_blocks();
    CHECK_EQUAL(run_program("./needs-data"), 0);
    CHECK_EQUAL(pthread_create(&thread, &small_stack, use_tls, open), 0);
    CHECK_EQUAL(join_thread(thread), 1);
    CHECK_EQUAL(call(must_open("libtls.so", RTLD_NOW), "value"), 1);
    return passed();
}
