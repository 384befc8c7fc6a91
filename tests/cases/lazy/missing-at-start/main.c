#include "check.h"

int call_function(int number);

int main(int argc, char **argv)
{
    CHECK_EQUAL(argc, 2);
    puts("started");
    fflush(stdout);
    printf("%d\n", call_function(atoi(argv[1])));
    return 0;
}
