#include "check.h"

#include <link.h>
#include <sys/auxv.h>

extern const ElfW(Ehdr) __ehdr_start __attribute__((visibility("hidden")));

static __thread volatile int per_thread = 6;

int main(int argc, char **argv, char **envp)
{
    CHECK(envp == argv + argc + 1);
    CHECK(getenv("PATH"));
    CHECK_EQUAL(getauxval(AT_PHDR), (uintptr_t)&__ehdr_start + __ehdr_start.e_phoff);
    CHECK_EQUAL(per_thread, 6);
    for (int i = 0; i < argc; i++)
        printf("[%s]", argv[i]);
    puts("");
    return argc;
}
