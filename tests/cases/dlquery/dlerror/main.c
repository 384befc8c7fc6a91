#include "check.h"

static void print_error(const void *result)
{
    const char *error = dlerror();
    CHECK(!result && error);
    puts(error);
    CHECK(!dlerror());
}

int main(void)
{
    CHECK(!dlerror());
    print_error(dlopen("libgone.so", RTLD_NOW));
    print_error(dlopen("libapp.so", RTLD_NOW));
    print_error(dlsym(must_open("libvalue.so", RTLD_NOW), "absent"));
    return 0;
}
