#define FUNCTION(number)            \
    int function_##number(void)     \
    {                               \
        return number;              \
    }
#include "list.inc"
#undef FUNCTION

#define FUNCTION(number) function_##number,
int (*library_table[])(void) = {
#include "list.inc"
};
