#include "check.h"

extern int counter;
int next(void);

static int starts;
static int *volatile own_data = &starts;
static int *volatile imported_data = &counter;
static int (*volatile imported_function)(void) = next;

CONSTRUCTOR void start(void)
{
    ++*own_data;
}

int main(void)
{
    CHECK_EQUAL(starts, 1);
    CHECK_EQUAL(imported_function(), 11);
    CHECK_EQUAL(*imported_data, 11);
    return passed();
}
