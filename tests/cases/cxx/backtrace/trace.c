#include "check.h"

#include <execinfo.h>

void inner(void)
{
    void *frames[8];
    int count = backtrace(frames, 8);
    for (int i = 0; i < count; i++) {
        Dl_info info;
        if (dladdr(frames[i], &info) && info.dli_sname)
            puts(info.dli_sname);
    }
}

void outer(void)
{
    inner();
}
