#include "check.h"

int counter = 50;
int next(void);

int main(void)
{
    CHECK_EQUAL(next(), 51);
    CHECK_EQUAL(counter, 51);
    return passed();
}
