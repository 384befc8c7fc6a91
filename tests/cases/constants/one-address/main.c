#include "table.h"

extern const char table[TABLE_SIZE];
DEFINE_VIEWS(own_views, own_table);

static int is_fast;

/* As an unwinder or a profiler looks for an address. */
static int has_address(struct dl_phdr_info *info, size_t size, void *address)
{
    (void)size;
    return segment_of(*(struct load_map **)&info->dlpi_addr, (uintptr_t)address) >= 0;
}

static void check(void *handle, const char *views_name, const char *table_name, const char *file)
{
    const struct views *views = must_find(handle, views_name);
    const char *found = must_find(handle, table_name);
    CHECK(is_fast ? is_on_data_bus(found) : is_on_instruction_bus(found));
    CHECK_EQUAL(is_on_data_bus(views->literal), is_fast);
    CHECK(views->in_data == found && views->from_code() == found && views->past_end == found + TABLE_SIZE);
    CHECK_CONTAINS(found, "0123456789abcde");

    CHECK(is_on_instruction_bus((void *)DESCRIPTOR(views->jump)->entry));
    CHECK(views->jump(0) == 100 && views->jump(1) == 101);
    for (int i = 3; i < 8; i++)
        CHECK_EQUAL(views->jump(i), i * 10);

    Dl_info info;
    CHECK(dladdr(found + 5, &info));
    CHECK(info.dli_saddr == found && strcmp(info.dli_sname, table_name) == 0);
    CHECK_CONTAINS(info.dli_fname, file);
    CHECK(dl_iterate_phdr(has_address, (void *)found));

    int ends[2];
    char copy[TABLE_SIZE];
    CHECK(pipe(ends) == 0 && write(ends[1], found, TABLE_SIZE) == TABLE_SIZE);
    CHECK(read(ends[0], copy, TABLE_SIZE) == TABLE_SIZE && memcmp(copy, found, TABLE_SIZE) == 0);
}

int main(int count, char **arguments)
{
    is_fast = strcmp(arguments[count - 1], "fast") == 0;
    check(RTLD_DEFAULT, "own_views", "own_table", "");
    check(RTLD_DEFAULT, "views", "table", "libtable.so");
    CHECK(must_find(RTLD_DEFAULT, "table") == table && must_find(RTLD_DEFAULT, "own_table") == own_table);
    check(must_open("./libopened.so", RTLD_NOW), "views", "table", "libopened.so");
    check(must_open("./libold.so", RTLD_NOW), "views", "table", "libold.so");

    copy_file("libopened.so", "/tmp/libcopy.so");
    check(must_open("/tmp/libcopy.so", RTLD_NOW), "views", "table", "libcopy.so");
    unlink("/tmp/libcopy.so");
    return passed();
}
