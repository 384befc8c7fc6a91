#include "check.h"

#include <sys/wait.h>

int next(void);

static void *use(void *expected)
{
    void *user = must_open("libuser.so", RTLD_NOW);
    CHECK_EQUAL(call(user, "forward"), expected);
    CHECK(must_find(user, "malloc") == must_find(RTLD_DEFAULT, "malloc"));
    dlclose(user);
    CHECK(!is_loaded("libuser.so"));
    return NULL;
}

int main(void)
{
    CHECK_EQUAL(next(), 11);
    if (vfork() == 0) {
        execl("/absent", "absent", NULL);
        exit(127);
    }
    wait(NULL);
    use((void *)12);
    run_in_thread(use, (void *)13);
    /* The child has used up libc's own handlers. */
    passed();
    fflush(stdout);
    _exit(0);
}
