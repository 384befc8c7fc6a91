#include <string>

extern "C" int greet()
{
    return std::string(40, 'x').size();
}
