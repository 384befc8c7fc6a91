#include "check.h"

int main(int argc, char **argv, char **envp)
{
    CHECK(envp == environ);
    for (int i = 0; i < argc; i++)
        printf("[%s]", argv[i]);
    printf(" %s\n", getenv("COLOUR"));
    return argc;
}
