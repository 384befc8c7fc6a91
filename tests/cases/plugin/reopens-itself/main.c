#include "check.h"

int ends;

int main(void)
{
    dlclose(must_open("libself.so", RTLD_NOW));
    CHECK_EQUAL(ends, 1);
    CHECK(!is_loaded("libself.so"));
    must_open("libself.so", RTLD_NOW);
    return 0;
}
