#include "check.h"

static const char *volatile message = "preinit\n";

__attribute__((used)) static void early(void)
{
    CHECK_EQUAL(write(STDOUT_FILENO, message, 8), 8);
}

/* In assembly, because the array holds code addresses and a C pointer would be a descriptor's. */
__asm__(".pushsection .preinit_array, \"aw\"\n"
        ".balign 4\n"
        ".dc.a early\n"
        ".popsection");
