/* Waits in a system call until a debugger calls wake, and only then opens the plug-in. */
#include <dlfcn.h>
#include <stdio.h>
#include <unistd.h>

static int ends[2];

void wake(void)
{
    write(ends[1], "\7", 1);
}

int main(void)
{
    char input = 0;
    pipe(ends);
    fclose(fopen("/tmp/waiting", "w"));
    int size = read(ends[0], &input, 1);
    int (*work)(int) = dlsym(dlopen("libplugin.so", RTLD_NOW), "plugin_work");
    printf("read %d, result %d\n", size, work(input));
    return 0;
}
