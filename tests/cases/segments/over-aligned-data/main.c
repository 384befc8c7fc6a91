#include "check.h"

int main(void)
{
    must_open("libopened.so", RTLD_NOW);
    return passed();
}
