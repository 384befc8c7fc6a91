#include "check.h"

int main(void)
{
    void *owner = must_open("libvalue.so", RTLD_NOW);
    int (*value)(void) = NULL;
    for (int i = 0; i < 3; i++) {
        void *user = must_open("libuser.so", RTLD_NOW);
        if (!value)
            value = must_find(owner, "value");
        CHECK(*(void **)must_find(user, "pointer") == (void *)value);
        dlclose(user);
        CHECK_EQUAL(value(), 1);
    }
    CHECK(must_find(RTLD_DEFAULT, "dlsym") == (void *)dlsym);
    return passed();
}
