#include "check.h"

int value(void);
int forward(void);
extern int (*pointer)(void);
extern int neighbour;

int main(void)
{
    CHECK_EQUAL(forward(), 7);
    CHECK(pointer == value);
    CHECK_EQUAL(neighbour, 99);
    return passed();
}
