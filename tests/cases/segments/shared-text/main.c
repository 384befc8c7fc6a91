#include "guest.h"

#include <sys/wait.h>

int next(void);

static int check_as_second_process(const char *first_entry)
{
    CHECK_EQUAL(next(), 11);
    CHECK_EQUAL(DESCRIPTOR(next)->entry, strtoul(first_entry, NULL, 16));
    CHECK_EQUAL(count_mappings("/proc/maps", "libcounter.so", " r-x"), 1);
    CHECK_EQUAL(count_mappings("/proc/maps", "libuClibc", " r-x"), 1);
    return passed();
}

int main(int argc, char **argv)
{
    if (argc > 1)
        return check_as_second_process(argv[1]);
    CHECK_EQUAL(next(), 11);
    char entry[16];
    sprintf(entry, "%x", DESCRIPTOR(next)->entry);
    if (vfork() == 0) {
        execl("./main", "./main", entry, NULL);
        _exit(2);
    }
    int status;
    wait(&status);
    CHECK_EQUAL(status, 0);
    CHECK_EQUAL(next(), 12);
    return 0;
}
