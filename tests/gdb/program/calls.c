/* What gdb can call and print. With arguments, it becomes that command. */
#include "shapes.h"

#include <stdio.h>
#include <unistd.h>

const short primes[] = {2, 3, 5, 7};
const short *first_prime = primes;
static __thread int private_tag = 17;
int (*measure)(int, int) = area;

int descending(const void *left, const void *right)
{
    return *(const int *)right - *(const int *)left;
}

long long sum(char a, long long b, int c, int d, int e, double f)
{
    return a + b + c + d + e + f;
}

int main(int argc, char **argv)
{
    static __thread int visits = 3;
    int lengths[] = {1, 3, 2};
    if (argc > 1)
        execv(argv[1], argv + 1);
    printf("%d %d %d\n", lengths[0], ++private_tag, ++visits);
    return 0;
}
