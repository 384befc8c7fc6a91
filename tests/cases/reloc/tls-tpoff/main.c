#include "check.h"

extern __thread int exported;
int add_to_all(int more);

int main(void)
{
    CHECK_EQUAL(add_to_all(0), 435);
    CHECK_EQUAL(add_to_all(1), 438);
    CHECK_EQUAL(exported, 6);
    return passed();
}
