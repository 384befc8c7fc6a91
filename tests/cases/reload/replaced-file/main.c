#include "reload.h"

static void copy(const char *from, const char *to)
{
    static char buffer[32768];
    size_t size = read_file(from, buffer, sizeof buffer);
    int file = open(to, O_WRONLY | O_CREAT | O_TRUNC, 0644);
    /* With its size set first, a file on ramfs is contiguous, and would be mapped in place. */
    CHECK_EQUAL(ftruncate(file, size), 0);
    CHECK_EQUAL(write(file, buffer, size), size);
    close(file);
}

int main(void)
{
    register_module();
    copy("libone.so", "/tmp/plugin.so");
    must_load("/tmp/plugin.so");

    copy("libtwo.so", "/tmp/plugin.new");
    CHECK_EQUAL(rename("/tmp/plugin.new", "/tmp/plugin.so"), 0);
    CHECK_EQUAL(running_version(), 1);
    must_load("/tmp/plugin.so");
    CHECK_EQUAL(running_version(), 2);

    copy("main", "/tmp/plugin.so");
    CHECK_EQUAL(running_version(), 2);
    copy("libone.so", "/tmp/plugin.so");
    must_load("/tmp/plugin.so");
    CHECK_EQUAL(running_version(), 1);
    CHECK_EQUAL(unlink("/tmp/plugin.so"), 0);
    return passed();
}
