#include "check.h"

#include <unwind.h>

static _Unwind_Reason_Code print_frame(struct _Unwind_Context *frame, void *unused)
{
    (void)unused;
    Dl_info info;
    if (dladdr((void *)_Unwind_GetIP(frame), &info) && info.dli_sname)
        puts(info.dli_sname);
    return _URC_NO_REASON;
}

void inner(void)
{
    _Unwind_Backtrace(print_frame, NULL);
}

void outer(void)
{
    inner();
}
