#include "check.h"

#include <fcntl.h>

int main(void)
{
    for (int file = 3; file < 16; file++)
        CHECK_EQUAL(fcntl(file, F_GETFD), -1);
    return passed();
}
