/* Checks its libraries, and prints its mappings. */
#include "check.h"

int one(void);
int two(void);
int three(void);
int four(void);
int aligned(void);

int main(void)
{
    CHECK_EQUAL(one() + two() + three() + four() + aligned(), 0);
    CHECK_EQUAL(call(must_open("libplugin.so", RTLD_NOW), "plugin"), 0);
    FILE *maps = fopen("/proc/self/maps", "r");
    CHECK(maps);
    for (char line[256]; fgets(line, sizeof line, maps);)
        fputs(line, stdout);
    return 0;
}
