#include <cstdio>
#include <string>

namespace {
struct Object {
    std::string name = NAME;

    Object()
    {
        std::printf("+%s\n", name.c_str());
    }

    ~Object()
    {
        std::printf("-%s\n", name.c_str());
    }
} object;
}
