#include "check.h"

int main(void)
{
    char name[32], start[32], line[512];
    sprintf(name, "/tmp/trace.%d", getpid());
    sprintf(start, "%d: libs: ", getpid());
    FILE *file = fopen(name, "r");
    CHECK(file);
    int mentions = 0;
    while (fgets(line, sizeof line, file)) {
        CHECK(strstr(line, start) == line);
        mentions += strstr(line, "libvalue.so") != NULL;
    }
    CHECK(mentions > 0);
    return passed();
}
