#include <stdio.h>

int answer(void);

/* A function's pointer leads to its descriptor, which starts with the address of its code. */
static const char *place_of(int (*function)(void))
{
    unsigned address = *(const volatile unsigned *)function;
    return address >> 24 == 0x42 ? "flash" : "RAM";
}

int main(void)
{
    printf("%d from %s and %s\n", answer(), place_of(main), place_of(answer));
    return 0;
}
