/* A program that only has to start. */
#include "check.h"

int main(void)
{
    return passed();
}
