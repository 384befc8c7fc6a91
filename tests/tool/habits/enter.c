/* Usage: enter ROOT PROGRAM. Runs a program in a root of its own, so that one boot serves many roots. */
#include <stdio.h>
#include <sys/mount.h>
#include <unistd.h>

int main(int argc, char **argv)
{
    if (argc < 3 || chroot(argv[1]) != 0 || chdir("/tmp") != 0
        || (access("/proc/self", F_OK) != 0 && mount("proc", "/proc", "proc", 0, NULL) != 0)) {
        perror("enter");
        return 125;
    }
    execv(argv[2], argv + 2);
    perror(argv[2]);
    return 126;
}
