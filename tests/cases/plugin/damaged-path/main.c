#include "check.h"

int main(void)
{
    must_not_open("./short/libcodec.so", "short/libcodec.so: is cut short");
    must_not_open("./text/libcodec.so", "text/libcodec.so: is not an ELF file");
    CHECK_EQUAL(call(must_open("./absent/libcodec.so", RTLD_NOW), "value"), 1);
    must_not_open("./short/libcodec.so", "short/libcodec.so: is cut short");
    return passed();
}
