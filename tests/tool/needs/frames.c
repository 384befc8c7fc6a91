/* Frames on each side of every size at which the prologue changes its form, and functions of unusual shapes. */
#include <alloca.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#define SIZES(each) \
    each(1) each(96) each(112) each(128) each(144) each(240) each(256) each(1008) each(1024) each(1040) each(2032) \
    each(2048) each(2064) each(4096) each(16900) each(32512) each(32768) each(33000) each(70000) each(1048576)

#define DEFINE(size)                                             \
    __attribute__((noipa)) static int leaf_##size(int index)     \
    {                                                            \
        volatile char room[size];                                \
        room[index] = 1;                                         \
        return room[0];                                          \
    }                                                            \
    __attribute__((noipa)) static int caller_##size(int index)   \
    {                                                            \
        char room[size];                                         \
        return index ? snprintf(room, size, "%s", "") + leaf_##size(room[0] + index) : 0; \
    }
SIZES(DEFINE)

#define NAME(size) caller_##size,
static int (*const volatile callers[])(int) = {SIZES(NAME)};

struct large { int words[40]; };
static jmp_buf escape;

__attribute__((noipa)) static int empty(void) { return 0; }
__attribute__((noipa)) static int by_value(struct large value, int a, int b, int c) { return value.words[a] + b + c; }
__attribute__((noipa)) static int recursive(int n) { return n < 2 ? n : recursive(n - 1) * recursive(n - 2); }
__attribute__((noipa, noreturn)) static void leave(int n) { char room[300]; longjmp(escape, !fgets(room, n, stdin)); }
__attribute__((noipa)) static int after_leave(int n) { char room[500]; return fgets(room, n, stdin) != NULL; }
__attribute__((noipa)) static int dynamic(int n) { return fgets(alloca(n), n, stdin) != NULL; }
__attribute__((noipa)) static double mixed(double x, long long y) { return x * y / (y % 7); }

__attribute__((noipa)) static int variadic(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    int length = vprintf(format, arguments);
    va_end(arguments);
    return length;
}

int main(int argc, char **argv)
{
    struct large value = {{argc}};
    if (setjmp(escape))
        return empty();
    switch (argc) {
    case 1: return by_value(value, 1, 2, 3);
    case 2: return recursive(argc);
    case 3: leave(argc);
    case 4: return after_leave(argc);
    case 5: return dynamic(argc);
    case 6: return mixed(argc, argc);
    case 7: return variadic("%s %d %d %d %d %d %d %d", argv[0], 1, 2, 3, 4, 5, 6, 7);
    default: return callers[argc](argc);
    }
}
