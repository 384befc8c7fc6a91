#include "check.h"

int main(void)
{
    call(RTLD_DEFAULT, "_dl_load_shared_library");
    return passed();
}
