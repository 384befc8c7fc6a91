#include <stdio.h>

static const char *words[] = { "from", "the library" };
static char text[64];
/* Its zeros become bss when it is packed. */
int counts[100] = { 7 };

__attribute__((constructor)) static void start(void)
{
    counts[99] += 35;
}

const char *greeting(void)
{
    snprintf(text, sizeof text, "%s %s %d", words[0], words[1], counts[0] + counts[99]);
    return text;
}
