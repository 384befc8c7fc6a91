/* Runs its arguments while it is itself mapped. */
#include "check.h"

#include <sys/wait.h>

int main(int argc, char **argv)
{
    if (argc == 1)
        return passed();
    int status = -1;
    if (vfork() == 0) {
        execv(argv[1], argv + 1);
        _exit(126);
    }
    wait(&status);
    return status != 0;
}
