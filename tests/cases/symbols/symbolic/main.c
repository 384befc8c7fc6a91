#include <stdio.h>

int forward(void);

int value(void)
{
    return 2;
}

int main(void)
{
    printf("%d\n", forward());
    return 0;
}
