#include "check.h"

int counter = 50;
int value(void);
int forward(void);
int next(void);

int main(void)
{
    CHECK_EQUAL(value(), 2);
    CHECK_EQUAL(forward(), 1);
    CHECK_EQUAL(next(), 11);
    CHECK_EQUAL(counter, 50);
    return passed();
}
