#include "check.h"

#define FUNCTION(number) int function_##number(void);
#include "list.inc"
#undef FUNCTION

#define FUNCTION(number) function_##number,
int (*program_table[])(void) = {
#include "list.inc"
};

extern int (*library_table[])(void);

int main(void)
{
    for (int i = 0; i < 1000; i++) {
        CHECK(program_table[i] == library_table[i]);
        CHECK_EQUAL(program_table[i](), i + 1);
    }
    return passed();
}
