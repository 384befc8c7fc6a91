#include "shapes.h"

#include <dlfcn.h>
#include <pthread.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

__thread long long program_tag = 1234567890123;
int (*measure)(int, int) = area;
volatile int keep_waiting = 1;

static int by_length(const void *left, const void *right)
{
    return *(const int *)left - *(const int *)right;
}

static void *worker(void *unused)
{
    area(5, 5);
    area(6, 6);
    return unused;
}

static int use_plugin(int input)
{
    void *plugin = dlopen("libplugin.so", RTLD_NOW);
    int (*work)(int) = dlsym(plugin, "plugin_work");
    int result = work(input);
    dlclose(plugin);
    return result;
}

/* Calls into the library until a debugger tells it to stop. */
static int wait_for_debugger(void)
{
    area(1, 7);
    dlopen("libplugin.so", RTLD_NOW);
    fclose(fopen("/tmp/waiting", "w"));
    while (keep_waiting) {
        usleep(20000);
        area(1, 7);
    }
    puts("released");
    return 0;
}

int main(int argc, char **argv)
{
    if (argc > 1 && strcmp(argv[1], "wait") == 0)
        return wait_for_debugger();

    int total = area(2, 3);
    total += area(4, 1);
    int lengths[] = {3, 1, 2};
    sort_lengths(lengths, 3, by_length);
    total += use_plugin(20);
    total += use_plugin(30);

    pthread_t thread;
    pthread_create(&thread, NULL, worker, NULL);
    pthread_join(thread, NULL);
    printf("total %d\n", total);
    return 0;
}
