#include "buses.h"

const char *two(void), *code(void), *both(void), *fixed(void);

int main(void)
{
    CHECK(is_on_instruction_bus(two()) && !code() && is_on_data_bus(both()) && is_on_instruction_bus(fixed()));
    return passed();
}
