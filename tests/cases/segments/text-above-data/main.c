#include "guest.h"

extern int counter;
int next(void);

int main(void)
{
    CHECK(is_in_flash(DESCRIPTOR(next)->entry));
    CHECK(is_in_flash(DESCRIPTOR(puts)->entry));
    CHECK(!is_in_flash(address_of(&counter)));
    CHECK_EQUAL(next(), 11);
    return passed();
}
