#include "check.h"

void handler(void), *own_handler(void);
extern void *seen[];

void fallback(void)
{
}

static void check_pair(void **pair)
{
    CHECK(pair[0] == (void *)fallback);
    CHECK(pair[1] == own_handler());
}

int main(void)
{
    check_pair(seen);
    check_pair(must_find(must_open("libopened.so", RTLD_NOW), "seen"));
    check_pair((void *[]) { must_find(RTLD_DEFAULT, "fallback"), must_find(RTLD_DEFAULT, "handler") });
    CHECK((void *)handler == own_handler());
    return passed();
}
