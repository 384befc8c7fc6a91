/* A program that prints what "int NAME(void)" returns. */
#include <stdio.h>

#ifndef NAME
#define NAME value
#endif

int NAME(void);

int main(void)
{
    printf("%d\n", NAME());
    return 0;
}
