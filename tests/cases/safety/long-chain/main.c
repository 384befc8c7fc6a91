#include "check.h"

enum { FIRST = 100, END = 600 };

static int lowest = END;

void arrive(const char *number)
{
    CHECK_EQUAL(atoi(number), --lowest);
}

void depart(const char *number)
{
    CHECK_EQUAL(atoi(number), lowest++);
}

int main(void)
{
#ifdef OPENS
    void *chain = must_open("lib100.so", RTLD_NOW);
    CHECK_EQUAL(lowest, FIRST);
    CHECK_EQUAL(dlclose(chain), 0);
    CHECK_EQUAL(lowest, END);
#else
    CHECK_EQUAL(lowest, FIRST);
#endif
    return passed();
}
