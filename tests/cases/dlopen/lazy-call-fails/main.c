#include "check.h"

int main(void)
{
    return call(must_open("libuser.so", RTLD_LAZY), "forward");
}
