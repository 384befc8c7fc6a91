#include "check.h"

extern int counter;
static int own = 3;

volatile struct __attribute__((packed, aligned(4))) {
    char before;
    int *imported;
    int *local;
    char after;
} record = { 'b', &counter, &own, 'a' };

int main(void)
{
    CHECK_EQUAL(*record.imported, 10);
    CHECK_EQUAL(*record.local, 3);
    CHECK(record.before == 'b' && record.after == 'a');
    return passed();
}
