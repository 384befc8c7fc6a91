#include "check.h"

int main(void)
{
    must_not_open("libtls.so", "libtls.so: has 2000000 bytes of TLS; the limit is 1048576");
    must_not_open("libpast-limit.so", "bytes; the limit is 268435456");
    must_not_open("libpast-ram.so", "libpast-ram.so: out of memory: cannot allocate 200000");

    static char long_path[5000];
    memset(long_path, '/', sizeof long_path);
    strcpy(long_path + sizeof long_path - sizeof "libfar.so", "libfar.so");
    must_not_open(long_path, "libfar.so: cannot open: File name too long");
    return passed();
}
