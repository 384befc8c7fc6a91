#include "guard.h"

#include <stdexcept>

void thrower(int *undone)
{
    Guard guard { undone };
    throw std::out_of_range("too far");
}
