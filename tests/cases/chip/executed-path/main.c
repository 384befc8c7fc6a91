#include "check.h"

#include <sys/auxv.h>

int value(void);

int main(void)
{
    Dl_info info;
    CHECK(dladdr(main, &info) && value() == 1);
    printf("%s %s\n", (const char *)getauxval(AT_EXECFN), info.dli_fname);
    return 0;
}
