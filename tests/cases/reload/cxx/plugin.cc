#include "tally.h"

#include <cstdlib>
#include <stdexcept>
#include <string>

namespace {
template <Kind kind> struct Counted {
    std::string text = std::string(100, 'x');

    Counted()
    {
        tally(kind, 1);
    }

    ~Counted()
    {
        tally(kind, -1);
    }
};

struct Refusal : std::runtime_error {
    using runtime_error::runtime_error;
};

Counted<STATIC_OBJECT> shared;

__attribute__((constructor)) void start()
{
    tally(EXIT_HANDLER, 1);
    atexit([] { tally(EXIT_HANDLER, -1); });
}
}

extern "C" void work()
{
    thread_local Counted<THREAD_LOCAL> own;
    throw Refusal(own.text + shared.text);
}
