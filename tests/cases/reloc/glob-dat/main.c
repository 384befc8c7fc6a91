#include "check.h"

extern int table[];
extern const char greeting[];
int first_entry(void);

static int *volatile third = &table[2];
static const char *volatile tail = greeting + 3;

int main(void)
{
    table[0] = 11;
    CHECK_EQUAL(first_entry(), 11);
    CHECK_EQUAL(*third, 30);
    CHECK_EQUAL(strcmp(tail, "lo"), 0);
    return passed();
}
