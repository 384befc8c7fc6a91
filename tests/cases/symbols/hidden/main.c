#include "check.h"

int value(void);
int forward(void);

int main(void)
{
    CHECK_EQUAL(value(), 2);
    CHECK_EQUAL(forward(), 1);
    return passed();
}
