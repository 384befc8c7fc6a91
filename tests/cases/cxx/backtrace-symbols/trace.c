#include "check.h"

#include <execinfo.h>

/* Each line is "FILE(FUNCTION+0xOFFSET) [ADDRESS]". */
void inner(void)
{
    void *frames[8];
    int count = backtrace(frames, 8);
    char **lines = backtrace_symbols(frames, count);
    for (int i = 0; i < count; i++) {
        char *offset = strstr(lines[i], "+0x");
        if (offset && offset[-1] != '(' && strtoul(offset + 1, NULL, 16) < 1024)
            printf("%.*s\n", (int)(offset - lines[i]), lines[i]);
    }
    free(lines);
}
