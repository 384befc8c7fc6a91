/* Checks the library made from every-relocation.c. */
#include "check.h"

int sum(void);
extern int (*sum_pointer)(void);

int main(void)
{
    CHECK_EQUAL(sum(), 320);
    CHECK(sum_pointer == sum);
    return passed();
}
