/* Uses as many bytes of stack as its argument says. */
#include <stdlib.h>

int main(int argc, char **argv)
{
    int size = atoi(argv[argc - 1]);
    volatile char used[size];
    for (int i = 0; i < size; i++)
        used[i] = 0;
    return used[0];
}
