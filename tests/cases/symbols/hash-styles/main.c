#include "check.h"

extern int sysv_1, gnu_20, both_60;

int main(void)
{
    CHECK_EQUAL(sysv_1 + gnu_20 + both_60, 81);
    const char *styles[] = { "sysv", "gnu", "both" };
    for (int style = 0; style < 3; style++) {
        for (int number = 1; number <= 120; number++) {
            char name[32];
            sprintf(name, "%s_%d", styles[style], number);
            int *found = dlsym(RTLD_DEFAULT, name);
            CHECK(number <= 60 ? found && *found == number : !found);
        }
    }
    return passed();
}
