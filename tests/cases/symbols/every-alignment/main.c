#include "check.h"

static int value_of(void *library, int offset, const char *format, int length)
{
    _Alignas(4) char buffer[32];
    memset(buffer, 0xff, sizeof buffer);
    sprintf(buffer + offset, format, length, "abcdefgh");
    int *found = dlsym(library, buffer + offset);
    return found ? *found : 0;
}

static void check(void *library)
{
    for (int offset = 0; offset < 4; offset++) {
        for (int length = 0; length <= 8; length++) {
            CHECK_EQUAL(value_of(library, offset, "Ez%.*s", length), 1);
            CHECK_EQUAL(value_of(library, offset, "%.*s_Ez", length), 2);
            CHECK_EQUAL(value_of(library, offset, "FY%.*s", length), 3);
            CHECK_EQUAL(value_of(library, offset, "only%.*sEz", length), 4);
            CHECK_EQUAL(value_of(library, offset, "%.*s_FY", length), 0);
            CHECK_EQUAL(value_of(library, offset, "only%.*sFY", length), 0);
        }
    }
}

int main(void)
{
    check(must_open("libgnu.so", RTLD_NOW));
    check(must_open("libsysv.so", RTLD_NOW));
    return passed();
}
