#include "shapes.h"

int units_per_metre = 10;

int scale(int length)
{
    return length * units_per_metre;
}
