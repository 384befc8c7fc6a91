#include "check.h"

namespace {
struct Note {
    int number = 0;

    ~Note()
    {
        printf("note %d ends\n", number);
    }
};
}

extern "C" void touch(int number)
{
    thread_local Note note;
    note.number = number;
}
