/* For cases that run with little RAM. The kernel fails only requests above 32 KiB; for a smaller one it kills
 * some process instead. So these cases leave it small blocks, and ask for LARGE ones. */
#ifndef SCARCE_H
#define SCARCE_H

#include "guest.h"

#include <sys/mman.h>
#include <sys/wait.h>

enum { BLOCK = 64 * 1024, MOST_BLOCKS = 512 };

static char *blocks[MOST_BLOCKS];
static size_t kept[MOST_BLOCKS];
static int block_count;

static inline char *try_block(void)
{
    char *block = mmap(NULL, BLOCK, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    return block == MAP_FAILED ? NULL : block;
}

/* Takes every 64 KiB block that the kernel has, and returns how many that was. */
static inline int take_all_blocks(void)
{
    int before = block_count;
    usleep(50000); /* The kernel frees some things a little later. */
    while ((blocks[block_count] = try_block())) {
        kept[block_count] = BLOCK;
        memset(blocks[block_count], block_count, BLOCK);
        CHECK(++block_count < MOST_BLOCKS);
    }
    return block_count - before;
}

/* Gives back all of a block but its first page, so that the rest cannot become a whole block again. */
static inline void hollow_out(int index)
{
    if (kept[index] == BLOCK)
        CHECK_EQUAL(munmap(blocks[index] + 4096, BLOCK - 4096), 0);
    kept[index] = 4096;
}

/* Also checks that nothing wrote to them. */
static inline void release_blocks(void)
{
    while (block_count > 0) {
        block_count--;
        for (size_t i = 0; i < kept[block_count]; i++)
            CHECK_EQUAL((unsigned char)blocks[block_count][i], (unsigned char)block_count);
        munmap(blocks[block_count], kept[block_count]);
    }
}

static inline int run_program(const char *path)
{
    int status = -1;
    pid_t child = vfork();
    if (child == 0) {
        execl(path, path, NULL);
        _exit(126);
    }
    CHECK_EQUAL(waitpid(child, &status, 0), child);
    CHECK(WIFEXITED(status));
    return WEXITSTATUS(status);
}

#endif
