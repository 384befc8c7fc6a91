#include "check.h"

int value(void)
{
    return call(RTLD_NEXT, "value") * 10 + DIGIT;
}
