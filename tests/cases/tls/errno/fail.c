#include <errno.h>
#include <unistd.h>

int *fail(void)
{
    close(-1);
    return &errno;
}
