/* Gives the calling function a frame of at least this many bytes, and writes all of them. */
#define USE(size)                       \
    volatile char room[size];           \
    for (int i = 0; i < (size); i++)    \
        room[i] = 0
