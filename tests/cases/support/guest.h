/* For cases that look at the FDPIC ABI's structures, or at the board's memory. */
#ifndef GUEST_H
#define GUEST_H

#include "check.h"

#include <fcntl.h>
#include <link.h>

/* Where each board has its flash. */
static inline int is_in_flash(uintptr_t address)
{
    return address >= 0xf8000000u || address - 0x42000000u < 0x01000000u;
}

/* The ABI's layouts, written out so that no libc header is trusted. */
struct descriptor {
    uintptr_t entry;
    uintptr_t *got;
};

struct load_map {
    uint16_t version;
    uint16_t count;
    struct {
        uintptr_t address;
        uintptr_t link_address;
        uintptr_t size;
    } segments[];
};

struct module {
    struct load_map *map;
    uintptr_t *got;
    const char *name;
    ElfW(Dyn) *dynamic;
    struct module *next;
    struct module *previous;
};

struct debug_state {
    int version;
    struct module *modules;
    struct descriptor *breakpoint;
    int state;
    uintptr_t *loader_got;
};

#define DESCRIPTOR(function) ((struct descriptor *)address_of((void *)(function)))
#define MODULE_OF(function) ((struct module *)DESCRIPTOR(function)->got[2])

/* Returns the index of the segment that holds an address, or -1. */
static inline int segment_of(const struct load_map *map, uintptr_t address)
{
    for (int i = 0; i < map->count; i++) {
        if (address - map->segments[i].address < map->segments[i].size)
            return i;
    }
    return -1;
}

/* Free RAM in KiB. */
static inline long free_ram(void)
{
    usleep(50000); /* The kernel frees some things a little later. */
    char text[256] = "";
    int file = open("/proc/meminfo", O_RDONLY);
    CHECK(read(file, text, sizeof text - 1) > 0);
    close(file);
    return atol(strstr(text, "MemFree:") + strlen("MemFree:"));
}

/* Overwrites a file in place, as cat does. */
static inline void copy_file(const char *from, const char *to)
{
    int source = open(from, O_RDONLY), target = open(to, O_WRONLY | O_CREAT | O_TRUNC, 0755);
    CHECK(source >= 0 && target >= 0);
    char block[512];
    for (ssize_t size; (size = read(source, block, sizeof block)) > 0;)
        CHECK_EQUAL(write(target, block, size), size);
    close(source);
    close(target);
}

/* Allows for what the kernel keeps in its own caches. A preemptible one frees some things only every five seconds. */
static inline void check_ram_is_back(long free_before)
{
    long lost;
    for (int waits = 0; (lost = free_before - free_ram()) >= 96; waits++) {
        if (waits == 150)
            FAIL("%ld KiB were lost", lost);
    }
}

/* The exact size of this process's mappings. */
static inline unsigned long mapped_bytes(void)
{
    FILE *maps = fopen("/proc/self/maps", "r");
    unsigned long total = 0;
    for (unsigned long start, end; fscanf(maps, "%lx-%lx%*[^\n]", &start, &end) == 2;)
        total += end - start;
    fclose(maps);
    return total;
}

/* Counts the lines of a maps file that contain both texts. */
static inline int count_mappings(const char *maps, const char *first, const char *second)
{
    FILE *file = fopen(maps, "r");
    CHECK(file);
    int count = 0;
    for (char line[512]; fgets(line, sizeof line, file);)
        count += strstr(line, first) && strstr(line, second);
    fclose(file);
    return count;
}

#endif
