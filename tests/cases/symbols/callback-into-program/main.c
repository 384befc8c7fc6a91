#include "check.h"

int call_three_ways(int (*given)(void));

static int calls;

int in_program(void)
{
    return ++calls;
}

int main(void)
{
    CHECK_EQUAL(call_three_ways(in_program), 1 + 2 + 3);
    return passed();
}
