#include "check.h"

char data[3] = { 1, 2, 3 };
unsigned char bss[21001];

int check_and_dirty(void)
{
    for (size_t i = 0; i < sizeof bss; i++)
        CHECK_EQUAL(bss[i], 0);
    memset(bss, 0xa5, sizeof bss);
    return data[2]++;
}
