/* One line of code in RAM, and the ways to move it through the ESP32-S3's caches. */
#ifndef CACHES_H
#define CACHES_H

#include "check.h"

#define REGISTER(address) (*(volatile uint32_t *)(address))

enum { DISTANCE = 0x06000000, DATA_SYNC = 0x600c4028, CODE_SYNC = 0x600c4088, INVALIDATE = 1, WRITE_BACK = 2 };
enum { FLASH_AS_DATA = 0x3c000000, FLASH_AS_CODE = 0x42000000 };

static volatile uint32_t code[8] __attribute__((aligned(32)));

/* "movi.n a2, VALUE; ret.n". */
static inline void write_code(int value)
{
    code[0] = 0xf00d020c | value << 12;
}

static inline int run_code(void)
{
    uintptr_t descriptor[2] = { address_of(code) + DISTANCE, 0 };
    __asm__ volatile("" : : "r"(descriptor) : "memory");
    return ((int (*)(void))address_of(descriptor))();
}

static inline void request(uintptr_t control, int what, uintptr_t address)
{
    REGISTER(control + 4) = address;
    REGISTER(control + 8) = 1;
    REGISTER(control) = what;
}

static inline void read_all(uintptr_t address, int size)
{
    for (int offset = 0; offset < size; offset += 32)
        (void)REGISTER(address + offset);
}

#endif
