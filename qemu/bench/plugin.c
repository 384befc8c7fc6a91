#include <stdlib.h>

#ifdef WITH_TLS
/* Too large for any loader to give it static room. */
__thread int counters[1024];

int count(char *text)
{
    (void)text;
    return ++counters[0];
}
#else
static int total;

int count(char *text)
{
    return total += atoi(text);
}
#endif
