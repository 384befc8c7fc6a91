#include "check.h"

#include <sys/mman.h>

enum { BLOCKS = 32, BLOCK_SIZE = 32768 };

int main(void)
{
    void *blocks[BLOCKS];
    for (int i = 0; i < BLOCKS; i++) {
        blocks[i] = mmap(NULL, BLOCK_SIZE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
        CHECK(blocks[i] != MAP_FAILED);
        memset(blocks[i], 0xa5, BLOCK_SIZE);
    }
    for (int i = 0; i < BLOCKS; i++)
        munmap(blocks[i], BLOCK_SIZE);
    for (int i = 0; i < 5; i++) {
        void *library = must_open("libzero.so", RTLD_NOW);
        CHECK_EQUAL(call(library, "check_and_dirty"), 3);
        dlclose(library);
    }
    return passed();
}
