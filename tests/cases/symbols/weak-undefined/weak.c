#include "check.h"

extern int absent_data __attribute__((weak));
extern int absent_hidden __attribute__((weak, visibility("hidden")));
int absent_function(void) __attribute__((weak));

static int (*volatile stored_function)(void) = absent_function;

CONSTRUCTOR void check(void)
{
    CHECK_EQUAL(address_of(&absent_data), 0);
    CHECK_EQUAL(address_of(&absent_hidden), 0);
    CHECK_EQUAL(stored_function, 0);
    if (absent_function)
        FAIL("called it, and got %d", absent_function());
}
