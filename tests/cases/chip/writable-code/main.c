#include "guest.h"

int main(void)
{
    must_not_open("libmixed.so", "libmixed.so: has a segment that is both writable and executable");
    CHECK_EQUAL(count_mappings("/proc/self/maps", "libmixed", ""), 0);
    CHECK_EQUAL(call(must_open("libone.so", RTLD_NOW), "value"), 1);
    return passed();
}
