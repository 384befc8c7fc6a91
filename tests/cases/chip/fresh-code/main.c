#include "guest.h"

int main(void)
{
    copy_file("libone.so", "/tmp/libfresh.so");
    CHECK_EQUAL(call(must_open("/tmp/libfresh.so", RTLD_NOW), "value"), 1);
    unlink("/tmp/libfresh.so");
    copy_file("child", "/tmp/fresh");
    execl("/tmp/fresh", "fresh", NULL);
    FAIL("%s", "cannot start /tmp/fresh");
}
