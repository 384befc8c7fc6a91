#include <pthread.h>

struct Guard {
    int *count;

    ~Guard()
    {
        ++*count;
    }
};

extern "C" void *work(void *count)
{
    Guard guard { static_cast<int *>(count) };
    pthread_exit(count);
}
