#include "check.h"

int main(void)
{
    must_open("libtop.so", RTLD_NOW);
    return 0;
}
