#include "check.h"

#include <sys/resource.h>

static void allow_descriptors(rlim_t count)
{
    CHECK_EQUAL(setrlimit(RLIMIT_NOFILE, &(struct rlimit){ count, 64 }), 0);
}

int main(void)
{
    for (int descriptor = 3; descriptor < 64; descriptor++)
        close(descriptor);
    allow_descriptors(3);
    must_not_open("libplugin.so", "/libplugin.so: cannot open: Too many open files");

    allow_descriptors(4);
    CHECK_EQUAL(call(must_open("libplugin.so", RTLD_NOW), "forward"), 1);
    CHECK_EQUAL(dup(0), 3);
    return execl("./child", "./child", NULL);
}
