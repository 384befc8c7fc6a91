/* What every case needs. A case passes by printing "ok". */
#ifndef CHECK_H
#define CHECK_H

#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <xtensa-fdpic/dlfcn.h>

#define CONSTRUCTOR __attribute__((constructor)) static
#define DESTRUCTOR __attribute__((destructor)) static

#define FAIL(format, ...)                                                     \
    do {                                                                      \
        printf("%s:%d: " format "\n", __FILE__, __LINE__, __VA_ARGS__);       \
        fflush(stdout);                                                       \
        _exit(1);                                                             \
    } while (0)

#define CHECK(condition)                                                      \
    do {                                                                      \
        if (!(condition))                                                     \
            FAIL("%s", #condition);                                           \
    } while (0)

#define CHECK_EQUAL(actual, expected)                                         \
    do {                                                                      \
        long got = (long)(actual);                                            \
        long wanted = (long)(expected);                                       \
        if (got != wanted)                                                    \
            FAIL("%s is %ld, not %ld", #actual, got, wanted);                 \
    } while (0)

#define CHECK_CONTAINS(text, part)                                            \
    do {                                                                      \
        const char *whole = (text);                                           \
        if (!whole || !strstr(whole, part))                                   \
            FAIL("\"%s\" lacks \"%s\"", whole ? whole : "(null)", part);      \
    } while (0)

static inline int passed(void)
{
    puts("ok");
    return 0;
}

/* Hides an address from the optimiser, which would assume alignment and inequality. */
static inline uintptr_t address_of(const volatile void *pointer)
{
    volatile uintptr_t address = (uintptr_t)pointer;
    return address;
}

static inline void *must_open(const char *name, int flags)
{
    void *handle = dlopen(name, flags);
    if (!handle)
        FAIL("dlopen(%s): %s", name, dlerror());
    return handle;
}

static inline void must_not_open(const char *name, const char *error)
{
    CHECK(!dlopen(name, RTLD_NOW));
    CHECK_CONTAINS(dlerror(), error);
}

static inline void *must_find(void *handle, const char *name)
{
    void *symbol = dlsym(handle, name);
    if (!symbol)
        FAIL("dlsym(%s): %s", name, dlerror());
    return symbol;
}

/* Calls "int name(void)". */
static inline int call(void *handle, const char *name)
{
    return ((int (*)(void))must_find(handle, name))();
}

static inline int is_loaded(const char *name)
{
    void *handle = dlopen(name, RTLD_LAZY | RTLD_NOLOAD);
    if (handle)
        dlclose(handle);
    return handle != NULL;
}

#ifndef __HAS_NO_THREADS__
#include <pthread.h>

static inline pthread_t start_thread(void *(*body)(void *), void *argument)
{
    pthread_t thread;
    CHECK_EQUAL(pthread_create(&thread, NULL, body, argument), 0);
    return thread;
}

static inline void *join_thread(pthread_t thread)
{
    void *result;
    CHECK_EQUAL(pthread_join(thread, &result), 0);
    return result;
}

static inline void *run_in_thread(void *(*body)(void *), void *argument)
{
    return join_thread(start_thread(body, argument));
}
#endif

#endif
