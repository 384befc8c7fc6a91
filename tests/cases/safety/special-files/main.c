#include "check.h"

#include <sys/stat.h>

int main(void)
{
    CHECK_EQUAL(mkfifo("/tmp/pipe.so", 0644), 0);
    CHECK_EQUAL(symlink("loop.so", "/tmp/loop.so"), 0);
    must_not_open("/tmp/pipe.so", "/tmp/pipe.so: is not a regular file");
    must_not_open("/tmp/loop.so", "/tmp/loop.so: cannot open: Too many levels of symbolic links");
    must_not_open("/dev/zero", "/dev/zero: is not a regular file");
    must_not_open("/proc", "/proc: is not a regular file");
    must_not_open("/proc/meminfo", "/proc/meminfo: is empty");
    unlink("/tmp/pipe.so");
    unlink("/tmp/loop.so");
    return passed();
}
