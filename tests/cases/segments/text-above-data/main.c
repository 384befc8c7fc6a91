#include "guest.h"

extern int counter;
int next(void);

int main(void)
{
    CHECK(DESCRIPTOR(next)->entry >= FLASH_START);
    CHECK(DESCRIPTOR(puts)->entry >= FLASH_START);
    CHECK(address_of(&counter) < FLASH_START);
    CHECK_EQUAL(next(), 11);
    return passed();
}
