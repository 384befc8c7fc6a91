#include "check.h"

int main(void)
{
    must_open("./here/here/liblink.so", RTLD_NOW);
    return passed();
}
