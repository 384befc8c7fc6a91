/* usage: agent [ramfs | jffs2] [shell]
 *        agent [console]
 *
 * As process 1, mounts the usual file systems and then gives the console to a shell or to the job protocol.
 * As any other process it only serves jobs: on the console for a user's own init, or else for the host's glibc. */
#define _GNU_SOURCE
#include "agent.h"

#include <fcntl.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/klog.h>
#include <sys/mount.h>
#include <sys/reboot.h>
#include <sys/wait.h>
#include <termios.h>
#include <unistd.h>

enum { SET_CONSOLE_LEVEL = 8 };

static bool is_in_guest;

void die(const char *what)
{
    fprintf(stderr, "agent: %s: %m\n", what);
    tcdrain(STDERR_FILENO);
    exit(1);
}

void drop_caches(void)
{
    if (!is_in_guest)
        return;
    int control = open("/proc/sys/vm/drop_caches", O_WRONLY);
    if (control < 0 || write(control, "3", 1) != 1)
        die("drop_caches");
    close(control);
}

static bool has_word(char **words, const char *word)
{
    for (; *words; words++) {
        if (strcmp(*words, word) == 0)
            return true;
    }
    return false;
}

static void mount_at(const char *folder, const char *type)
{
    if (mount(type, folder, type, 0, NULL) != 0)
        die(folder);
}

static void make_console_raw(void)
{
    struct termios settings;
    if (tcgetattr(STDIN_FILENO, &settings) != 0)
        die("console");
    cfmakeraw(&settings);
    if (tcsetattr(STDIN_FILENO, TCSAFLUSH, &settings) != 0)
        die("console");
}

static void run_shell(void)
{
    /* /dev/console cannot be a controlling terminal, and without one Ctrl-C does nothing. */
    int terminal = open("/dev/ttyS0", O_RDWR | O_NOCTTY | O_CLOEXEC);
    if (terminal < 0)
        die("/dev/ttyS0");
    char *arguments[] = { "-sh", NULL };
    char *environment[] = { "PATH=/bin:/sbin:/usr/bin:/usr/sbin", "HOME=/", "TERM=vt100", NULL };
    pid_t shell = vfork();
    if (shell == 0) {
        setsid();
        ioctl(terminal, TIOCSCTTY, 1);
        for (int stream = 0; stream < 3; stream++)
            dup2(terminal, stream);
        execve("/bin/sh", arguments, environment);
        perror("/bin/sh");
        _exit(127);
    }
    if (shell < 0)
        die("vfork");
    while (wait(NULL) != shell)
        continue;
}

int main(int argc, char **argv)
{
    (void)argc;
    is_in_guest = getpid() == 1 || has_word(argv, "console");
    if (getpid() != 1) {
        /* Jobs must not see the files that our caller left open. */
        for (int file = 3; file < 256; file++)
            close(file);
        if (is_in_guest) {
            /* The kernel now speaks only when it dies, and what it last said ends its line. */
            klogctl(SET_CONSOLE_LEVEL, NULL, 1);
            puts("");
            make_console_raw();
        }
        serve_jobs();
        return 0;
    }
    if (has_word(argv, "ramfs"))
        move_root_to_ramfs();
    if (has_word(argv, "jffs2"))
        move_etc_to_jffs2();
    mount_at("/proc", "proc");
    mount_at("/tmp", "ramfs");
    drop_caches();
    if (has_word(argv, "shell")) {
        run_shell();
    } else {
        make_console_raw();
        serve_jobs();
    }
    tcdrain(STDOUT_FILENO);
    reboot(RB_AUTOBOOT); /* QEMU runs with -no-reboot, so this ends it. */
    die("reboot");
}
