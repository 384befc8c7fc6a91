#include "check.h"

int function(void);
int alias(void);
void *user_pointer(void);
extern int (*owner_pointer)(void);

int main(void)
{
    CHECK_EQUAL(owner_pointer(), 7);
    CHECK_EQUAL(owner_pointer, address_of(function));
    CHECK_EQUAL(user_pointer(), address_of(function));
    CHECK_EQUAL(address_of(alias), address_of(function));
    return passed();
}
