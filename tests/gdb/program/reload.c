#include <stdio.h>
#include <xtensa-fdpic/hotreload.h>

static int (*work)(int);
static char image[32768];

static void call(struct hotreload_module *module, int input)
{
    hotreload_enter(module);
    printf("result %d\n", work(input));
    hotreload_leave(module);
}

int main(int argc, char **argv)
{
    struct hotreload_symbol symbols[] = {HOTRELOAD_SYMBOL("plugin_work", work)};
    struct hotreload_module *module = hotreload_register(symbols, 1);
    if (hotreload_load(module, "/lib/libplugin.so") != 0)
        return 1;
    call(module, 10);

    size_t size = argc > 1 ? 0 : fread(image, 1, sizeof image, fopen("/app/next.bin", "r"));
    if ((argc > 1 ? hotreload_load(module, argv[1]) : hotreload_load_buffer(module, image, size)) != 0)
        return 2;
    call(module, 20);
    return 0;
}
