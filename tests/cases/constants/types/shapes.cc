#include "shapes.h"

extern "C" void throw_circle()
{
    throw Circle();
}
