/* usage: store strtok | byte | atomic | kernel
 * Each writes to a constant. With fast constants that would reset a board. */
#include "check.h"

#include <fcntl.h>

static const int number = 1;

int main(int argc, char **argv)
{
    char *volatile text = "a,b";
    CHECK_EQUAL(argc, 2);
    if (strcmp(argv[1], "strtok") == 0)
        strtok(text, ",");
    else if (strcmp(argv[1], "byte") == 0)
        *(volatile char *)text = 0;
    else if (strcmp(argv[1], "atomic") == 0)
        __sync_val_compare_and_swap((int *)address_of(&number), 1, 2);
    else
        CHECK_EQUAL(read(open("/dev/zero", O_RDONLY), text, 1), 1);
    return passed();
}
