#include "buses.h"

extern const char bulk[];

int main(void)
{
    CHECK(is_on_instruction_bus(bulk) && is_on_data_bus("the program's own"));
    return passed();
}
