/* Prints NAME when it is initialised and finalised. */
#include "check.h"

#define TEXT(word) #word
#define EXPANDED_TEXT(word) TEXT(word)

CONSTRUCTOR void start(void)
{
    puts("init " EXPANDED_TEXT(NAME));
}

DESTRUCTOR void stop(void)
{
    puts("fini " EXPANDED_TEXT(NAME));
}
