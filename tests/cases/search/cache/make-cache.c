/* Runs on the host. usage: make-cache NAME PATH [NAME PATH]... */
#include <stdint.h>
#include <stdio.h>
#include <string.h>

enum { UCLIBC_LIBRARY = 4 };

static void put_word(uint32_t word)
{
    for (int shift = 0; shift < 32; shift += 8)
        putchar(word >> shift);
}

int main(int argc, char **argv)
{
    fwrite("ld.so-1.7.0", 12, 1, stdout);
    put_word(argc / 2);
    uint32_t offset = 0;
    for (int i = 1; i < argc; i++) {
        if (i % 2 == 1)
            put_word(UCLIBC_LIBRARY);
        put_word(offset);
        offset += strlen(argv[i]) + 1;
    }
    for (int i = 1; i < argc; i++)
        fwrite(argv[i], strlen(argv[i]) + 1, 1, stdout);
    return 0;
}
