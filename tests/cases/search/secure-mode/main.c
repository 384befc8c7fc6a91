#include "check.h"

int value(void);

int main(void)
{
    CHECK_EQUAL(getuid(), 1000);
    CHECK_EQUAL(geteuid(), 0);
    CHECK_EQUAL(value(), 1);
    CHECK(!getenv("LD_PRELOAD") && !getenv("LD_LIBRARY_PATH") && !getenv("TMPDIR"));
    CHECK_CONTAINS(getenv("KEPT"), "yes");
    return passed();
}
