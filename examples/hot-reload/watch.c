/* Calls its plug-in every second, and reloads it when the file has been replaced, as `xtensa-fdpic push` does it.
   Boards' kernels have no inotify, so it looks at the file ten times a second. */
#include <dlfcn.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>
#include <xtensa-fdpic/hotreload.h>

static void (*tick)(int ticks);
static const struct hotreload_symbol symbols[] = { HOTRELOAD_SYMBOL("tick", tick) };

/* True at the first look, and after each change. A board's clock may not be set, but a new file has a new inode. */
static int has_changed(const char *path)
{
    static struct stat before;
    struct stat now;
    if (stat(path, &now) != 0)
        return 0;
    int is_new = now.st_ino != before.st_ino || now.st_mtime != before.st_mtime || now.st_size != before.st_size;
    before = now;
    return is_new;
}

int main(int argc, char **argv)
{
    const char *path = argc > 1 ? argv[1] : "/tmp/plugin.so";
    setlinebuf(stdout);
    if (!hotreload_is_available()) {
        fputs("this program needs ld-xtensa-fdpic as its loader\n", stderr);
        return 1;
    }
    struct hotreload_module *plugin = hotreload_register(symbols, sizeof symbols / sizeof *symbols);
    if (!plugin)
        return 1;

    for (unsigned looks = 0;; looks++) {
        if (has_changed(path) && hotreload_load(plugin, path) != 0)
            printf("keeping the old version: %s\n", dlerror());
        hotreload_enter(plugin);
        if (tick && looks % 10 == 0)
            tick(looks / 10 + 1);
        hotreload_leave(plugin);
        usleep(100 * 1000);
    }
}
