/* A library with 48,000 bytes of data. Define STORAGE as __thread to make them TLS. */
#ifndef STORAGE
#define STORAGE
#endif

STORAGE char large[48000];

int value(void)
{
    return ++large[sizeof large - 1];
}
