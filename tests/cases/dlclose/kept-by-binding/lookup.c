#include "check.h"

int forward(void)
{
    static int (*next)(void);
    if (!next)
        next = must_find(RTLD_DEFAULT, "next");
    return next();
}
