#include "check.h"

CONSTRUCTOR void start(void)
{
    exit(3);
}
