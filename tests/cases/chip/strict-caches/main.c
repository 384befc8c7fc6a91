#include "check.h"

#define REGISTER(address) (*(volatile uint32_t *)(address))

enum { DISTANCE = 0x06000000, DATA_SYNC = 0x600c4028, CODE_SYNC = 0x600c4088, INVALIDATE = 1, WRITE_BACK = 2 };
enum { FLASH_AS_DATA = 0x3c000000, FLASH_AS_CODE = 0x42000000 };

static volatile uint32_t code[8] __attribute__((aligned(32)));

/* "movi.n a2, VALUE; ret.n". */
static void write_code(int value)
{
    code[0] = 0xf00d020c | value << 12;
}

static int run_code(void)
{
    uintptr_t descriptor[2] = { address_of(code) + DISTANCE, 0 };
    __asm__ volatile("" : : "r"(descriptor) : "memory");
    return ((int (*)(void))address_of(descriptor))();
}

static void request(uintptr_t control, int what, uintptr_t address)
{
    REGISTER(control + 4) = address;
    REGISTER(control + 8) = 1;
    REGISTER(control) = what;
}

static void read_all(uintptr_t address, int size)
{
    for (int offset = 0; offset < size; offset += 32)
        (void)REGISTER(address + offset);
}

int main(void)
{
    write_code(1);
    request(DATA_SYNC, WRITE_BACK, address_of(code));
    request(CODE_SYNC, INVALIDATE, address_of(code) + DISTANCE);
    CHECK_EQUAL(run_code(), 1);

    write_code(2);
    CHECK_EQUAL(run_code(), 1);
    request(DATA_SYNC, WRITE_BACK, address_of(code));
    CHECK_EQUAL(run_code(), 1);
    request(CODE_SYNC, INVALIDATE, address_of(code) + DISTANCE);
    CHECK_EQUAL(run_code(), 2);

    /* Unless a timer tick's work evicts the line first, which it does not do three times running. */
    int was_held = 0;
    for (int value = 3; value <= 5; value++) {
        write_code(value);
        request(CODE_SYNC, INVALIDATE, address_of(code) + DISTANCE);
        was_held |= run_code() != value;
    }
    CHECK(was_held);

    write_code(6);
    read_all(FLASH_AS_DATA, 64 << 10);
    CHECK(run_code() != 6);
    read_all(FLASH_AS_CODE, 32 << 10);
    CHECK_EQUAL(run_code(), 6);
    return passed();
}
