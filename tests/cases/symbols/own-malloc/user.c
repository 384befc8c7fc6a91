#include <stdlib.h>

void *allocate_in_library(void)
{
    return malloc(24);
}
