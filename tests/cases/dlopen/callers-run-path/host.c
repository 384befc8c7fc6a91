#include "check.h"

int use_plugin(void)
{
    return call(must_open("libvalue.so", RTLD_NOW), "value");
}
