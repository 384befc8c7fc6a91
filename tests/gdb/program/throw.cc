#include <stdexcept>

static void fail()
{
    throw std::runtime_error("expected");
}

int main()
{
    try {
        fail();
    } catch (const std::exception &) {
        return 0;
    }
    return 1;
}
