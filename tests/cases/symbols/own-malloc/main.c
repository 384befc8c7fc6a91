#include "check.h"

enum { HEADER = 16 };

static char heap[200000] __attribute__((aligned(HEADER)));
static size_t used;

static int is_ours(const void *block)
{
    return address_of(block) - address_of(heap) < sizeof heap;
}

void *malloc(size_t size)
{
    char *block = heap + used + HEADER;
    used += HEADER + (size + HEADER - 1) / HEADER * HEADER;
    if (used >= sizeof heap)
        abort();
    ((size_t *)block)[-1] = size;
    return block;
}

void *calloc(size_t count, size_t size)
{
    return malloc(count * size);
}

void free(void *block)
{
    if (block && !is_ours(block))
        abort();
}

void *realloc(void *old, size_t size)
{
    void *block = malloc(size);
    size_t old_size = old ? ((size_t *)old)[-1] : 0;
    if (old)
        memcpy(block, old, old_size < size ? old_size : size);
    return block;
}

void *allocate_in_library(void);

static void *use_plugin(void *plugin)
{
    CHECK_EQUAL(call(plugin, "next"), 11);
    return NULL;
}

int main(void)
{
    CHECK(is_ours(allocate_in_library()));
    void *plugin = must_open("libplugin.so", RTLD_NOW);
    run_in_thread(use_plugin, plugin);
    run_in_thread(use_plugin, plugin);
    CHECK_EQUAL(dlclose(plugin), 0);
    return passed();
}
