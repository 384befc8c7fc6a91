#include "check.h"

const char *early_variable;
long early_page_size;

CONSTRUCTOR void start(void)
{
    early_variable = getenv("EARLY");
    early_page_size = getpagesize();
}
