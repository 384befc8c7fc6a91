/* Prints what its library says, and the payload at the end of its own file if there is one. */
#include <stdio.h>
#include <string.h>

const char *greeting(void);

int main(int argc, char **argv)
{
    (void)argc;
    printf("started: %s\n", greeting());
    char end[17] = "";
    FILE *own = fopen(argv[0], "r");
    if (own && fseek(own, -16, SEEK_END) == 0 && fread(end, 16, 1, own) == 1 && strncmp(end, "PAYLOAD", 7) == 0)
        puts(end);
    return 0;
}
