#include "check.h"

int look_up(void)
{
    return call(RTLD_DEFAULT, "value");
}
