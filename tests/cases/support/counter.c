/* A library with state: next() counts from 11. Define STORAGE as __thread to count per thread. */
#ifndef STORAGE
#define STORAGE
#endif

STORAGE int counter = 10;

int next(void)
{
    return ++counter;
}
