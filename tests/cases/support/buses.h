/* Which of the ESP32-S3's buses an address is on. */
#ifndef BUSES_H
#define BUSES_H

#include "guest.h"

static inline int is_on_data_bus(const volatile void *pointer)
{
    return address_of(pointer) - 0x3c000000u < 0x02000000u;
}

static inline int is_on_instruction_bus(const volatile void *pointer)
{
    return address_of(pointer) - 0x42000000u < 0x02000000u;
}

#endif
