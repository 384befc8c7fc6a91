/* usage: neighbour MINE OTHER [COMMAND]
 * Creates one file, waits for the other, runs the command, and only then calls the library. */
#include "shapes.h"

#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

int main(int argc, char **argv)
{
    fclose(fopen(argv[1], "w"));
    while (access(argv[2], F_OK) != 0)
        usleep(10000);
    if (argc > 3)
        printf("the command gave %d\n", system(argv[3]));
    printf("%s: area %d\n", argv[1], area(2, 3));
    return 0;
}
