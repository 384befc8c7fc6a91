#include "buses.h"

/* libc's pointer to a table among its constants. */
extern const void *table __asm__("__C_ctype_b");

int main(void)
{
    printf("user %d, %s bus\n", geteuid(), is_on_data_bus(table) ? "data" : "instruction");
    return 0;
}
