#include "guard.h"

extern "C" void through_plugin(int *undone)
{
    Guard guard { undone };
    thrower(undone);
}
