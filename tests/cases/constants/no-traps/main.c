#include "check.h"

/* The emulator counts them here. */
#define TRAPS (*(volatile unsigned *)0x600cfffc)

int value(void);

static void work(void)
{
    char text[64];
    snprintf(text, sizeof text, "%s: %08x, %s", "a constant string", value(), strerror(2));
    CHECK_CONTAINS(text, "a constant string: 00000001, No such file");
}

int main(void)
{
    /* The kernel's own, in an interrupt, count too. */
    unsigned fewest = -1;
    for (int i = 0; i < 20; i++) {
        unsigned before = TRAPS;
        work();
        unsigned traps = TRAPS - before;
        fewest = traps < fewest ? traps : fewest;
    }
    puts(fewest == 0 ? "none" : fewest > 50 ? "many" : "some");
    return 0;
}
