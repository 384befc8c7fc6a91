/* Prints the instructions that one operation of a running program takes, the loop around it included.
 *
 *   calls cycle    dlopen, dlsym and dlclose of a plug-in
 *   calls dlsym    dlsym alone
 *   calls tls      a call to a function that makes one dynamic TLS access
 *   calls call     a call from a library of 200 functions to the next, down a chain of eight */
#include "clock.h"

#include <dlfcn.h>
#include <stdlib.h>
#include <string.h>

typedef int function(char *);

static void *must(void *result)
{
    if (!result) {
        fprintf(stderr, "calls: %s\n", dlerror());
        exit(1);
    }
    return result;
}

#define PRINT_COST(times, operation)                        \
    do {                                                    \
        operation;                                          \
        long long start = nanoseconds();                    \
        for (int i = 0; i < (times); i++)                   \
            operation;                                      \
        printf("%ld\n", instructions_each(start, (times))); \
    } while (0)

static void cycle(void)
{
    void *plugin = must(dlopen("/bench/libplugin.so", RTLD_NOW));
    must(dlsym(plugin, "count"));
    dlclose(plugin);
}

int main(int argc, char **argv)
{
    const char *what = argc > 1 ? argv[1] : "";
    if (strcmp(what, "cycle") == 0) {
        /* Few enough for stock, which leaks at each. */
        PRINT_COST(50, cycle());
    } else if (strcmp(what, "dlsym") == 0) {
        void *plugin = must(dlopen("/bench/libplugin.so", RTLD_NOW));
        PRINT_COST(1000, must(dlsym(plugin, "count")));
    } else if (strcmp(what, "tls") == 0) {
        function *count = must(dlsym(must(dlopen("/bench/libtls.so", RTLD_NOW)), "count"));
        PRINT_COST(10000, count(""));
    } else if (strcmp(what, "call") == 0) {
        function *first = must(dlsym(must(dlopen("libl7.so", RTLD_LAZY)), "component7_operation_1"));
        PRINT_COST(1000, first("1"));
    } else {
        return 1;
    }
    return 0;
}
